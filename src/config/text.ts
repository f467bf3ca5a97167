import { readFileSync } from 'node:fs';
import { WalleError, errorMessage } from '../errors';

/** Windows tools save UTF-16, with or without a byte-order mark. Text of ours starts with an ASCII character. */
function encodingOf(bytes: Buffer): string {
  if ((bytes[0] === 0xff && bytes[1] === 0xfe) || (bytes[0] !== 0 && bytes[1] === 0)) return 'utf-16le';
  if ((bytes[0] === 0xfe && bytes[1] === 0xff) || (bytes[0] === 0 && bytes[1] !== 0)) return 'utf-16be';
  return 'utf-8';
}

/**
 * Reads a file that a person typed, without its byte-order mark and with LF line ends.
 * Bytes in another encoding are refused, or with `lenient` become U+FFFD.
 */
export function readTypedFile(path: string, { lenient = false } = {}): string {
  let bytes: Buffer;
  try {
    bytes = readFileSync(path);
  } catch (error) {
    throw new WalleError(`cannot read ${path}: ${errorMessage(error)}`);
  }
  try {
    return new TextDecoder(encodingOf(bytes), { fatal: !lenient }).decode(bytes).replace(/\r\n?/g, '\n');
  } catch {
    throw new WalleError(`${path} is neither UTF-8 nor UTF-16; save it as UTF-8`);
  }
}
