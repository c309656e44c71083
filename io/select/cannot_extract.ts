import {
  cannot,
  type Details,
  factsOf,
  type TarError,
  type TarErrorCode,
} from "../../codec/error.ts";

/**
 * The error for one entry of an extraction. It counts as the archive's fault, unless
 * `details` say otherwise.
 */
export function cannotExtract(
  path: string,
  why: string,
  code: TarErrorCode = "unsafe-path",
  details?: Details,
): TarError {
  return cannot("extract", path, why, {
    code,
    isArchiveFault: true,
    ...details,
  });
}

/** Marks the error of a system call as the archive's fault. */
export function asArchiveFault(error: unknown): unknown {
  const { action, why, ...facts } = factsOf(error);
  const { code, cause, path } = error as TarError;
  if (!action) return error;
  return cannot(action, path!, why!, {
    ...facts,
    code,
    cause,
    isArchiveFault: true,
  });
}
