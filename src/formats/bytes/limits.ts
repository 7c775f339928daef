/** Past one of these, the record or the file is refused with the reason. docs/input-formats.md states them. */

export const MAX_RECORD_BYTES = 16 * 2 ** 20;
/** Objects and arrays inside one another, the record included. */
export const MAX_NESTING = 50;
/** Of a CSV file, and of an inferred schema with its nested fields. */
export const MAX_COLUMNS = 2000;
/** In characters, of a key or header that becomes a column. */
export const MAX_NAME_LENGTH = 1000;
export const MAX_DECOMPRESSED_BYTES = 64 * 2 ** 30;
/** Real data packs some 5 to 50 times. The ratio counts only past `SMALL_UNPACKED_BYTES`. */
export const MAX_COMPRESSION_RATIO = 1000;
export const RATIO_EXEMPT_BYTES = 256 * 2 ** 20;
/** What the zstd tool itself accepts without being told to. */
export const MAX_ZSTD_WINDOW_BYTES = 128 * 2 ** 20;
