import { readFile } from 'node:fs/promises';
import { createInterface } from 'node:readline';
import { text } from 'node:stream/consumers';
import { pipeline } from 'node:stream/promises';
import { isLosslessNumber, parse, stringify } from 'lossless-json';
import { SiltError, unless } from '../core/errors.js';
import type { ResultView } from '../daemon/views.js';
import { reportFailure, UsageError } from './failures.js';
import { localBackend, remoteBackend, type SqlBackend, type Statements } from './sql-backends.js';
import { alignedTable, counted, print, stopSignal } from './terminal.js';

const TABLE_ROW_LIMIT = 1000;
const NO_LIMIT = Number.MAX_SAFE_INTEGER - 1;

interface Options {
  file?: string;
  dataDir?: string;
  config?: string;
  url?: string;
  format: 'table' | 'json' | 'ndjson' | 'csv';
  limit?: number;
}

export async function sql(argument: string | undefined, options: Options): Promise<void> {
  const script = await scriptOf(argument, options.file);
  const isRemote = options.url !== undefined || (process.env.SILT_URL && !options.dataDir && !options.config);
  const backend = isRemote ? remoteBackend(options.url) : await localBackend(options);
  try {
    if (script === undefined) await prompt(backend, options);
    else await run(backend, { sql: script, signal: cancelledBy(stopSignal()) }, options);
  } finally {
    await backend.close();
  }
}

/** Returns the SQL from the argument, the file or standard input. Undefined means that a prompt should ask for it. */
async function scriptOf(argument: string | undefined, file: string | undefined): Promise<string | undefined> {
  if (argument !== undefined && file !== undefined) throw new UsageError('Give statements or --file, not both');
  if (argument === undefined && file === undefined && process.stdin.isTTY) return undefined;
  const piped = (argument ?? file ?? '-') === '-';
  const script = piped ? await text(process.stdin) : (argument ?? new TextDecoder().decode(await readFile(file!)));
  if (script.trim() === '') throw new UsageError('There are no statements to run');
  return script;
}

function cancelledBy(signal: AbortSignal): AbortSignal {
  const controller = new AbortController();
  signal.addEventListener('abort', () => controller.abort(new SiltError('cancelled', 'CANCELLED', 'Interrupted')));
  return controller.signal;
}

async function run(backend: SqlBackend, statements: Statements, { format, limit }: Options): Promise<void> {
  if (format === 'csv' || format === 'ndjson') {
    return backend.streamed(statements, { format, limit }, (chunks) =>
      unless(['EPIPE'], pipeline(chunks, process.stdout, { end: false })),
    );
  }
  const { reply, failure } = await backend.json(statements, limit ?? (format === 'table' ? TABLE_ROW_LIMIT : NO_LIMIT));
  const shown =
    format === 'json'
      ? [reply.toString()]
      : (parse(reply.toString()) as { results: ResultView[] }).results.map(asTable);
  if (shown.length > 0) print(shown.join('\n\n'));
  if (failure) throw failure;
}

function asTable({ columns, rows, truncated }: ResultView): string {
  if (columns.length === 0) return 'OK';
  const cell = (value: unknown): string =>
    value === null ? 'NULL' : typeof value === 'object' && !isLosslessNumber(value) ? stringify(value)! : String(value);
  const table = alignedTable(
    columns.map(({ name }) => name),
    rows.map((row) => columns.map(({ name }) => cell(row[name]))),
    columns.map(({ type }) => /^((tiny|small|big)?int|float|double|decimal\(.*)$/.test(type)),
  );
  return `${table}\n(${counted(rows.length, 'row')}${truncated ? '; there are more: raise --limit, or use --format csv' : ''})`;
}

async function prompt(backend: SqlBackend, options: Options): Promise<void> {
  print('End a statement with ; and leave with exit or Ctrl-D.');
  const lines = createInterface({ input: process.stdin, output: process.stdout, prompt: 'silt> ' });
  let typed = '';
  let running: AbortController | undefined;
  const ask = (): void => {
    lines.setPrompt(typed === '' ? 'silt> ' : '  ... ');
    if (process.stdin.readable) lines.prompt();
  };
  lines.on('SIGINT', () => {
    if (running) return running.abort();
    typed = '';
    lines.write('', { ctrl: true, name: 'u' });
    print('');
    ask();
  });
  ask();
  for await (const line of lines) {
    if (typed === '' && /^\s*(exit|quit|\\q)\s*;?\s*$/i.test(line)) break;
    if (typed !== '' || line.trim() !== '') typed += `${line}\n`;
    if (endsStatement(typed)) {
      running = new AbortController();
      await run(backend, { sql: typed, signal: cancelledBy(running.signal) }, options).catch(reportFailure);
      [typed, running] = ['', undefined];
    }
    ask();
  }
  lines.close();
}

/** Tells whether the text ends in a semicolon that is outside quotes and comments. */
function endsStatement(typed: string): boolean {
  const closed = /'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*"|`[^`]*`|--.*?\n|\/\*.*?\*\//gs;
  const bare = typed.replace(closed, ' ');
  return /;\s*$/.test(bare) && !/['"`]|\/\*/.test(bare);
}
