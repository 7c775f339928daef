/** Has Spark hold every line of the text files against the grammars that the vectorised path trusts. */
import { groupBy } from '../../core/group-by.js';
import type { Schema } from '../../core/types.js';
import type { Job } from '../../engine/job.js';
import type { Decoder } from '../../formats/decoder.js';
import type { Members } from '../../formats/records/schema/slots.js';
import type { Settings } from '../../formats/settings.js';
import { type Grammar, inView, MAX_TIDY_LINE_BYTES } from '../../formats/vectorised/grammar.js';
import { Grammars } from '../../formats/vectorised/grammars.js';
import { FILE, quoteText, select } from '../connect/plans.js';
import type { Cluster } from './cluster.js';
import { fits, grammarOf, learn, type TextFile, textOf } from './heads.js';
import { javaPattern } from './java-pattern.js';
import { fetchOddLines, type OddLines, remainderOf } from './odd-lines.js';
import { type Share, type TakenFile, withAnswers } from './share.js';
import { linesOf, rowsOfLines } from './text-rows.js';
import { allOf } from './values.js';

/** What one job hands back of odd lines. A file that would pass either goes to the embedded decoder whole. */
const MAX_ODD_LINES = 100_000;
const MAX_ODD_BYTES = 16 << 20;
/** Beyond this share of odd lines, a JSON file probably has a kind of record that its start did not show. */
const LEARN_ABOVE = 0.01;
const LESSON_LINES = 200;
const MAX_ROUNDS = 3;

export interface TextContext {
  job: Job;
  cluster: Cluster;
  decoder: Decoder;
  settings: Settings;
  root: Members;
  /** As the decoder is to be given it. */
  schema: Schema | undefined;
}

interface Count {
  uri: string;
  lines: number;
  /** With a line feed after each line. */
  bytes: number;
  oddLines: number;
  oddBytes: number;
  isUtf8: boolean;
  isAscii: boolean;
}

type Counted = TextFile & Count & { grammar: Grammar; ended: boolean };

/** Files whose tidy lines are read in one way, and the condition that tells those lines. */
interface Kind {
  files: Counted[];
  isTidy: string;
  ignoredFields: string[];
}

export async function shareTextFiles(context: TextContext, files: readonly TextFile[]): Promise<Share[]> {
  const { cluster, root, settings } = context;
  const grammars = new Grammars(root, settings);
  for (const { state, sample } of files) if (!state.csv) learn(grammars, sample);
  let kinds = await countLines(cluster, grammars, files);
  for (let round = 1; round < MAX_ROUNDS && (await learnMore(cluster, grammars, kinds)); round++) {
    kinds = await countLines(cluster, grammars, files);
  }
  const shares: Share[] = [];
  for (const kind of kinds) shares.push(...(await shareKind(context, kind)));
  return shares;
}

async function countLines(cluster: Cluster, grammars: Grammars, files: readonly TextFile[]): Promise<Kind[]> {
  const known = files.flatMap((file) => {
    const grammar = grammarOf(grammars, file);
    return grammar ? [{ ...file, grammar }] : [];
  });
  const keyOf = ({ grammar, state: { csv } }: (typeof known)[0]): string =>
    grammar.key + (csv ? grammar.line.source : '');
  const kinds: Kind[] = [];
  for (const group of groupBy(known, keyOf)) {
    const [{ grammar, state }] = group;
    const alike = state.csv ? [grammar] : grammars.json.filter(({ key }) => key === grammar.key);
    const isTidy = `(${allOf([
      `octet_length(value) < ${MAX_TIDY_LINE_BYTES}`,
      // `from_csv` takes this character for a line end.
      ...(state.csv ? [String.raw`NOT contains(value, '\uFFFF')`] : []),
      String.raw`concat(value, '\n') RLIKE ${quoteText(javaPattern(alike))}`,
    ])})`;
    const judged = `SELECT ${FILE} AS uri, value, octet_length(value) + 1 AS size, NOT ${isTidy} AS odd FROM lines`;
    const query = `SELECT uri, count(*) AS lines, sum(size) AS bytes, sum(int(odd)) AS oddLines,
      sum(int(odd) * size) AS oddBytes, bool_and(is_valid_utf8(value)) AS isUtf8,
      bool_and(length(value) + 1 = size) AS isAscii FROM (${judged}) GROUP BY uri`;
    const counts = await cluster.collect<Count>(select(query, { lines: linesOf(group) }));
    const counted = withAnswers(group, counts).flatMap(([file, count]) => {
      const surplus = file.state.packing ? (count.bytes - file.textBytes) >>> 0 : count.bytes - file.textBytes;
      // With any other difference, Spark has not read the bytes that Silt has planned.
      return count.isUtf8 && (surplus === 0 || surplus === 1) ? [{ ...file, ...count, ended: surplus === 0 }] : [];
    });
    kinds.push({ files: counted, isTidy, ignoredFields: alike.flatMap(({ ignored }) => ignored) });
  }
  return kinds;
}

async function learnMore(cluster: Cluster, grammars: Grammars, kinds: readonly Kind[]): Promise<boolean> {
  const lessons: string[] = [];
  for (const { files, isTidy } of kinds) {
    const poor = files.filter(
      ({ state, oddLines, lines }) => !state.csv && oddLines > Math.max(LESSON_LINES, lines * LEARN_ABOVE),
    );
    if (poor.length === 0) continue;
    const query = `SELECT value FROM lines WHERE octet_length(value) < ${Math.floor(MAX_ODD_BYTES / LESSON_LINES)} AND NOT ${isTidy} LIMIT ${LESSON_LINES}`;
    const odd = await cluster.collect<{ value: string }>(select(query, { lines: linesOf(poor) }));
    lessons.push(...odd.map(({ value }) => inView(value)));
  }
  return learn(grammars, lessons);
}

async function shareKind(context: TextContext, { files, isTidy, ignoredFields }: Kind): Promise<Share[]> {
  const { cluster, root, settings } = context;
  // A row of CSV that lacks its line end may be growing.
  const whole = files.filter(({ ended, state, input }) => ended || !state.csv || state.packing || input.settled);
  const isClean = ({ heading, oddLines }: Counted): boolean => heading.length <= 1 && oddLines === heading.length;
  const shareOf = (taken: (readonly [Counted, TakenFile])[], condition?: string): Share[] => {
    if (taken.length === 0) return [];
    const [[{ grammar, state }]] = taken;
    const rows = rowsOfLines(
      taken.map(([file]) => file),
      condition,
      { root, grammar, state, nullValue: settings.nullValue },
    );
    return [{ files: taken.map(([, each]) => each), rows, ignoredFields }];
  };

  const clean = whole.filter(isClean);
  const headers = [...new Set(clean.flatMap(({ heading }) => heading))].map((line) => quoteText(textOf(line)));
  const notHeader = headers.length > 0 ? `value NOT IN (${headers})` : undefined;

  const dirty = withinBounds(whole.filter((file) => !isClean(file)));
  const odd = dirty.length > 0 ? await fetchOddLines(cluster, linesOf(dirty), isTidy) : undefined;
  const mixed: [Counted, TakenFile][] = [];
  for (const file of dirty) {
    const taken = await takeMixed(context, file, odd?.get(file.uri));
    if (taken) mixed.push([file, taken]);
  }
  return [
    ...shareOf(
      clean.map((file) => [file, takenOf(file)] as const),
      notHeader,
    ),
    ...shareOf(mixed, isTidy),
  ];
}

/** Those with the fewest odd lines first. */
function withinBounds(files: readonly Counted[]): Counted[] {
  let [lines, bytes] = [0, 0];
  return files
    .toSorted((a, b) => a.oddLines - b.oddLines)
    .filter(({ oddLines, oddBytes }) => (lines += oddLines) <= MAX_ODD_LINES && (bytes += oddBytes) <= MAX_ODD_BYTES);
}

function takenOf({ index, input, uri, lines, oddLines, ended, isAscii, state }: Counted): TakenFile {
  const after = ended ? undefined : state.csv ? 'cut' : 'record';
  const encoding = isAscii ? state.encoding : 'utf-8';
  const cursor = { offset: input.end, line: lines, state: { ...state, encoding, after } };
  return { index, uri, rows: lines - oddLines, cursor };
}

async function takeMixed(
  { job, decoder, schema }: TextContext,
  file: Counted,
  odd: OddLines | undefined,
): Promise<TakenFile | undefined> {
  if (odd?.size !== file.oddLines) return undefined;
  const { packing, ...state } = file.state;
  const input = { ...file.input, settled: file.input.settled || packing !== undefined };
  const tidyLine = textOf(file.sample.find((view) => fits(file.grammar, view))!);
  const rest = await remainderOf(job, decoder, schema, { ...file, input, state, odd, tidyLine });
  if (!rest) return undefined;
  const taken = takenOf(file);
  if (odd.has(file.lines)) taken.cursor.state = { ...taken.cursor.state, after: rest.state.after };
  return { ...taken, remainder: rest.remainder };
}
