import {
  cannot,
  type Facts,
  type TarError,
  type TarErrorCode,
} from "../../codec/error.ts";

/** The error for one entry of an extraction. */
export function cannotExtract(
  path: string,
  why: string,
  code: TarErrorCode = "unsafe-path",
  wayOut?: Pick<Facts, "remedy" | "advice">,
): TarError {
  return cannot("extract", path, why, { code, ...wayOut });
}
