/** The options that size and pace the batches of a source that lies in the lake. */
import Type, { type Static, type TObject } from 'typebox';
import { parseSize } from '../core/size.js';
import { parseDuration } from '../core/time/duration.js';
import { optional } from '../stream/definition.js';

export const BATCH_OPTIONS = optional({
  maxFilesPerTrigger: Type.Integer({ minimum: 1 }),
  maxBytesPerTrigger: Type.Union([Type.Integer({ minimum: 1 }), Type.String({ description: 'Such as 64m or 1g' })]),
  pollInterval: Type.String(),
});

const DEFAULT_MAX_FILES = 1000;
/** Keeps a batch to a few seconds, so that a stop is quick and other streams get their turn. */
export const DEFAULT_MAX_BYTES = 256 << 20;
const DEFAULT_POLL_INTERVAL = '1s';
const MIN_POLL_MS = 10;

export interface BatchLimits {
  maxFiles: number;
  maxBytes: number;
  pollMs: number;
}

export function batchLimitsOf(source: Static<TObject<typeof BATCH_OPTIONS>>): BatchLimits {
  return {
    maxFiles: source.maxFilesPerTrigger ?? DEFAULT_MAX_FILES,
    maxBytes: parseSize(source.maxBytesPerTrigger ?? DEFAULT_MAX_BYTES, 'source.maxBytesPerTrigger'),
    pollMs: Math.max(MIN_POLL_MS, parseDuration(source.pollInterval ?? DEFAULT_POLL_INTERVAL, 'source.pollInterval')),
  };
}
