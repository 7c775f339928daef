import type { TextWindow } from '../../bytes/window.js';
import type { RawObject } from '../values/raw.js';

/** What starts at a position. `end` is before the line end that follows. */
export type Frame =
  | { kind: 'record'; start: number; end: number; record: RawObject }
  | { kind: 'bad'; start: number; end: number; reason: string }
  /** No record, such as a header, a blank row or the commas of an array. */
  | { kind: 'filler'; end: number }
  /** The window ends too early to tell. */
  | { kind: 'short'; outcome: 'unsettled' | 'waiting'; reason: string };

export interface Framer {
  /** Whether a record ends only with its line, so that more of that line would change it. */
  readonly endsWithLine: boolean;
  readonly keepsEmptyLines?: boolean;
  /** `line` is the number that a record here would get. */
  frame(window: TextWindow, at: number, line: number): Frame;
}

export const UNENDED_LINE: Frame = {
  kind: 'short',
  outcome: 'unsettled',
  reason: 'has no line end yet, so it may still be written to',
};
