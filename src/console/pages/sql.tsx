import type { VNode } from 'preact';
import { useEffect, useRef, useState } from 'preact/hooks';
import { ApiError, call, download, tableUrl } from '../api.js';
import { counted, duration, quoteName, sqlName, whole } from '../format.js';
import { useAction, useLoad } from '../hooks.js';
import { Chart } from '../parts/chart.js';
import { Button, Field, Pager } from '../parts/controls.js';
import { Downloads } from '../parts/downloads.js';
import { Editor } from '../parts/editor.js';
import { Grid } from '../parts/grid.js';
import { Empty, Failure, Notice, Page } from '../parts/layout.js';
import { type Statement, statementsOf } from '../sql-text.js';
import type { ResultView, TableSummary, TableView } from '../types.js';

const DRAFT_KEY = 'silt.sql';
const PAGE_SIZE = 100;
const LIMITS = [1000, 10_000, 100_000];

/** The session keeps USE, SET and temporary views between runs. Its id is no UUID, as `randomUUID` needs HTTPS. */
const session = crypto.getRandomValues(new Uint32Array(4)).join('-');

interface Run {
  results: ResultView[];
  statements: Statement[];
  elapsedMs: number;
  error?: Error;
}

/** `given` is SQL from the page's address. Anyone can craft such a link, so the SQL is shown but never run unasked. */
export function SqlPage({ given }: { given?: string }): VNode {
  const [text, setText] = useState(given ?? sessionStorage.getItem(DRAFT_KEY) ?? '');
  const [limit, setLimit] = useState(String(LIMITS[1]));
  const [running, setRunning] = useState<AbortController>();
  const [last, setLast] = useState<Run>();
  const box = useRef<HTMLTextAreaElement>(null);
  useEffect(() => sessionStorage.setItem(DRAFT_KEY, text), [text]);
  useEffect(() => box.current?.focus(), []);

  async function run(): Promise<void> {
    const { selectionStart, selectionEnd, value } = box.current!;
    const [start, end] = selectionStart < selectionEnd ? [selectionStart, selectionEnd] : [0, value.length];
    const sql = value.slice(start, end);
    if (running || !sql.trim()) return;
    const controller = new AbortController();
    setRunning(controller);
    const startedAt = performance.now();
    const options = { body: { sql, session, limit }, signal: controller.signal };
    const outcome = await call<{ results: ResultView[] }>('POST', 'v1/sql', options).catch((error: Error) => {
      if (!(error instanceof ApiError)) return { results: [], error: new Error('Cancelled.') };
      if (error.line) placeCaret(start + offsetOf(sql, error.line, error.column ?? 1));
      return { results: error.results, error };
    });
    setLast({ ...outcome, statements: statementsOf(sql), elapsedMs: performance.now() - startedAt });
    setRunning(undefined);
  }
  function placeCaret(offset: number): void {
    box.current?.focus();
    box.current?.setSelectionRange(offset, offset);
  }
  function insert(name: string): void {
    const editor = box.current!;
    editor.setRangeText(
      editor.value.trim() ? name : `SELECT * FROM ${name}`,
      editor.selectionStart,
      editor.selectionEnd,
      'end',
    );
    editor.focus();
    setText(editor.value);
  }

  return (
    <Page title="SQL" subtitle="Spark SQL over your tables and files.">
      <div class="workbench">
        <div class="card">
          <Editor box={box} value={text} onChange={setText} onRun={run} />
          <div class="run-bar">
            <Button tone="primary" icon="play" busy={Boolean(running)} onClick={run}>
              Run
            </Button>
            {running ? (
              <Button onClick={() => running.abort()}>Cancel</Button>
            ) : (
              <small>
                {last ? `Took ${duration(last.elapsedMs)}. ` : ''}
                <kbd>Ctrl</kbd> <kbd>Enter</kbd> runs all, or the selection.
              </small>
            )}
            <Field
              label="Most rows"
              value={limit}
              onChange={setLimit}
              options={LIMITS.map((each) => [String(each), whole(each)])}
            />
          </div>
        </div>
        <Catalog refresh={last} onPick={insert} />
      </div>
      <Failure error={last?.error} />
      {last?.results.map((result, i) => (
        <ResultCard
          key={i}
          result={result}
          // A download runs the statement again, so it is offered only if results and statements match one to one.
          statement={last.error || last.statements.length === last.results.length ? last.statements[i] : undefined}
        />
      ))}
      {!last && (
        <div class="card">
          <Empty icon="sql" title="Results show here">
            <p>As a table, a line chart or a bar chart, and ready to download.</p>
          </Empty>
        </div>
      )}
    </Page>
  );
}

function offsetOf(text: string, line: number, column: number): number {
  const linesBefore = text.split('\n').slice(0, line - 1);
  return linesBefore.reduce((sum, { length }) => sum + length + 1, column - 1);
}

const VIEWS = { table: 'Table', line: 'Line chart', bar: 'Bar chart' };

function ResultCard({ result, statement }: { result: ResultView; statement?: Statement }): VNode {
  const { columns, rows, truncated } = result;
  const [view, setView] = useState<keyof typeof VIEWS>('table');
  const [start, setStart] = useState(0);
  const saving = useAction();
  useEffect(() => setStart(0), [result]);
  if (columns.length === 0)
    return <Notice tone="good">Done: {statement?.text.trim().split('\n')[0] ?? 'the statement ran'}</Notice>;
  const end = Math.min(rows.length, start + PAGE_SIZE);
  const save = (format: string): Promise<void> =>
    download(`result.${format}`, 'v1/sql', { sql: statement!.text, session, format });
  return (
    <section class="card" aria-label="Result">
      <header class="card-head">
        <div class="line">
          <div class="joined" role="group" aria-label="Show as">
            {(Object.keys(VIEWS) as (keyof typeof VIEWS)[]).map((each) => (
              <button type="button" class="button" aria-pressed={each === view} onClick={() => setView(each)}>
                {VIEWS[each]}
              </button>
            ))}
          </div>
          <span role="status" class={truncated ? 'warn-text' : 'muted'}>
            {truncated ? `Only the first ${counted(rows.length, 'row')}` : counted(rows.length, 'row')}
          </span>
        </div>
        {statement?.onlyReads && <Downloads action={saving} save={save} />}
      </header>
      <Failure error={saving.error} />
      {view !== 'table' && <Chart result={result} kind={view} />}
      {view === 'table' && <Grid label="Result rows" columns={columns} rows={rows.slice(start, end)} />}
      {view === 'table' && rows.length > PAGE_SIZE && (
        <Pager
          back={start > 0 ? () => setStart(start - PAGE_SIZE) : undefined}
          forward={end < rows.length ? () => setStart(end) : undefined}
        >
          Rows {whole(start + 1)} to {whole(end)}
        </Pager>
      )}
    </section>
  );
}

function Catalog({ refresh, onPick }: { refresh: unknown; onPick(name: string): void }): VNode {
  const { data } = useLoad<{ tables: TableSummary[] }>('v1/tables', { refresh });
  const [opened, setOpened] = useState<string>();
  const table = useLoad<TableView>(opened ? tableUrl(opened) : null, { refresh });
  return (
    <section class="card catalog" aria-label="Tables and columns">
      <div>
        <h2>Tables</h2>
        {data?.tables.length === 0 && <small>None yet.</small>}
        {data?.tables.map(({ name }) => (
          <div key={name}>
            <div class="entry">
              <button
                type="button"
                class="twist"
                aria-label={`Columns of ${name}`}
                aria-expanded={name === opened}
                onClick={() => setOpened(name === opened ? undefined : name)}
              />
              <button type="button" title="Insert the name" onClick={() => onPick(sqlName(name))}>
                {name}
              </button>
            </div>
            {name === opened &&
              !table.stale &&
              table.data?.columns.map((column) => (
                <button
                  type="button"
                  class="entry column"
                  title={column.type}
                  onClick={() => onPick(quoteName(column.name))}
                >
                  {column.name}
                  <small>{column.type.replace(/<.*/s, '')}</small>
                </button>
              ))}
          </div>
        ))}
      </div>
    </section>
  );
}
