// Base 64 through `atob` and `btoa`, which every runtime has.

/** Decodes base 64. Returns `undefined` for text that is not base 64. */
export function fromBase64(text: string): Uint8Array | undefined {
  let binary: string;
  try {
    binary = atob(text);
  } catch {
    return undefined;
  }
  const bytes = new Uint8Array(binary.length);
  for (let i = 0; i < bytes.length; i++) bytes[i] = binary.charCodeAt(i);
  return bytes;
}

/** Encodes bytes as base 64. */
export function toBase64(bytes: Uint8Array): string {
  let binary = "";
  for (let at = 0; at < bytes.length; at += 4096) {
    binary += Reflect.apply(
      String.fromCharCode,
      null,
      bytes.subarray(at, at + 4096),
    );
  }
  return btoa(binary);
}
