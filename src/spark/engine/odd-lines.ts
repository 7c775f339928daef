/** The lines of a file that no grammar vouches for. Spark hands them back, and the embedded decoder gives them their meaning. */
import { groupBy } from '../../core/group-by.js';
import type { Schema } from '../../core/types.js';
import type { Job } from '../../engine/job.js';
import { bufferContent } from '../../formats/bytes/content.js';
import { OPEN_QUOTE, splitCells } from '../../formats/bytes/csv-cells.js';
import type { Decoder, Input } from '../../formats/decoder.js';
import { hasDayAndMonth } from '../../formats/records/text/day-order.js';
import type { TextState } from '../../formats/records/text/sniff.js';
import { BLOCK, FILE, select, type SparkRelation } from '../connect/plans.js';
import type { Cluster } from './cluster.js';

/** Texts by their line numbers, from 1. */
export type OddLines = Map<number, string>;

/** One task's piece of a file. Its lines have consecutive ids. */
interface Block {
  uri: string;
  start: number;
  lines: number;
  first: string;
  odd: { id: string; text: string }[];
}

/** By Spark's name for each file. */
export async function fetchOddLines(
  cluster: Cluster,
  lines: SparkRelation,
  isTidy: string,
): Promise<Map<string, OddLines>> {
  const numbered = `SELECT ${FILE} AS uri, ${BLOCK} AS start,
    monotonically_increasing_id() AS id, value FROM lines`;
  const query = `SELECT uri, start, count(*) AS lines, string(min(id)) AS first,
    collect_list(if(${isTidy}, NULL, named_struct('id', string(id), 'text', value))) AS odd
    FROM (${numbered}) GROUP BY uri, start`;
  const blocks = await cluster.collect<Block>(select(query, { lines }));
  const byFile = new Map<string, OddLines>();
  for (const ofFile of groupBy(blocks, ({ uri }) => uri)) {
    const found: OddLines = new Map();
    let before = 0;
    for (const block of ofFile.sort((a, b) => a.start - b.start)) {
      for (const { id, text } of block.odd) found.set(before + 1 + Number(BigInt(id) - BigInt(block.first)), text);
      before += block.lines;
    }
    byFile.set(ofFile[0].uri, found);
  }
  return byFile;
}

export interface CheckedText {
  input: Input;
  state: TextState;
  lines: number;
  /** Whether the last line has a line feed. */
  ended: boolean;
  odd: OddLines;
  /** Any one of the lines that are vouched for. */
  tidyLine: string;
}

/**
 * An input with the odd lines in their places and empty lines between them, and the state at its end. Undefined if
 * they might mean something else there than in the file: a record may go on in a line that looks whole by itself.
 */
export async function remainderOf(
  job: Job,
  decoder: Decoder,
  schema: Schema | undefined,
  { input, state, lines, ended, odd, tidyLine }: CheckedText,
): Promise<{ remainder: Input; state: TextState } | undefined> {
  const { csv } = state;
  const needsContext = (text: string): boolean =>
    hasDayAndMonth(text) || (csv !== undefined && splitCells(text.replace(/\r$/, ''), csv.sep, '"') === OPEN_QUOTE);
  if ([...odd.values()].some(needsContext)) return undefined;

  // No JSON record holds two whole lines of records in a row, so two show whether an odd line ends by itself.
  const after = csv ? [] : [...odd.keys()].flatMap((line) => [line + 1, line + 2]);
  const standIns = new Set(after.filter((line) => line <= lines && !odd.has(line)));
  // The first byte only puts the cursor past the start, where the decoder would look for a format again.
  let [text, line] = ['\n', 1];
  for (const next of [...odd.keys(), ...standIns].sort((a, b) => a - b)) {
    text += '\n'.repeat(next - line) + (odd.get(next) ?? tidyLine);
    line = next;
  }
  text += '\n'.repeat(lines - line + Number(ended || !odd.has(lines)));
  const { end, read } = bufferContent(Buffer.from(text));
  const copy = {
    path: input.path,
    settled: input.settled,
    cursor: { offset: 1, line: 0, state: { ...state } },
    end,
    read,
  };

  const inputs = [{ ...copy, onlyLines: standIns }];
  const request = { inputs, schema, maxBytes: Infinity, provenance: false, onRejects: async () => undefined };
  const [{ outcome, cursor, rows }] = (await decoder.decode(job, request)).results;
  if (outcome !== 'complete' || cursor.line !== lines || rows !== standIns.size) return undefined;
  return { remainder: { ...copy, onlyLines: new Set(odd.keys()) }, state: cursor.state as unknown as TextState };
}
