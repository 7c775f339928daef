import { SiltError } from '../../core/errors.js';
import { findField } from '../../core/types.js';
import { sqlError, unsupported } from '../../dialect/errors.js';
import { parseQuery } from '../../dialect/parser.js';
import type { IfExists, StatementOf } from '../../dialect/statements/ast.js';
import { findFiles, readFiles } from '../files/read.js';
import { fullName, qualify } from '../names.js';
import type { Run } from '../run.js';
import { Sources, withNames } from '../sources.js';
import { tableAt } from '../resolve-table.js';

export async function createView(run: Run, statement: StatementOf<'create-view'>): Promise<void> {
  const { session, catalog, params } = run;
  const { temporary, ifExists, columns, comment, query, text } = statement;
  const view = { text, database: session.database, columns, comment };
  const check = async (name: string): Promise<void> => {
    const { schema } = withNames(await new Sources(run, true).definedView(name, query, !temporary), columns);
    const repeated = schema.find((each) => findField(schema, each.name) !== each);
    if (repeated) throw sqlError('COLUMN_ALREADY_EXISTS', `The view would have two columns ${repeated.name}`, query.at);
  };
  if (temporary) {
    const name = tempViewName(statement.name);
    if (!mayDefine(run, name, ifExists)) return;
    await check(name);
    return session.keep(session.views, name, { kind: 'query', ...view, params });
  }
  const name = qualify(statement.name, session.database);
  if (ifExists === 'ignore' && (await catalog.entry(name))) return;
  // A stored view must parse without this request's parameters. The padding keeps the line and column of an error
  // right.
  parseQuery('\n'.repeat(query.at.line - 1) + ' '.repeat(query.at.column - 1) + text);
  await check(fullName(name));
  await catalog.putView(name, view, { replace: ifExists === 'replace' });
}

/** As in Spark, the view's columns are fixed when it is created, and its files are listed at each use. */
export async function createFileView(run: Run, statement: StatementOf<'create-file-view'>): Promise<void> {
  const { lake, job, session } = run;
  const { format, options, at } = statement;
  const name = tempViewName(statement.name);
  if (!mayDefine(run, name, statement.ifExists)) return;
  const path = options.get('path');
  if (path === undefined) throw sqlError('INVALID_OPTIONS', "The view needs OPTIONS (path '…')", at);
  if (format === 'delta') {
    if (options.size > 1 || statement.schema) throw unsupported('A view USING delta with columns or further options');
    await (await tableAt(run, path)).snapshot();
    const text = `SELECT * FROM delta.\`${path.replaceAll('`', '``')}\``;
    return session.keep(session.views, name, { kind: 'query', text, database: session.database, params: undefined });
  }
  const request = { path, format, options: [...options], schema: statement.schema };
  if (request.schema) await findFiles(lake, job, request);
  else {
    const { schema, hidden } = await readFiles(lake, job, request);
    request.schema = schema.slice(0, schema.length - hidden);
  }
  session.keep(session.views, name, { kind: 'files', ...request });
}

export function tempViewName(parts: readonly string[]): string {
  if (parts.length === 1) return parts[0].toLowerCase();
  throw sqlError('TEMP_VIEW_NAME_TOO_MANY_NAME_PARTS', `A temporary view is in no database: ${parts.join('.')}`);
}

export function tempViewExists(name: string): SiltError {
  const message = `The temporary view ${name} already exists. CREATE OR REPLACE changes it`;
  return new SiltError('conflict', 'TEMP_TABLE_OR_VIEW_ALREADY_EXISTS', message);
}

function mayDefine({ session }: Run, name: string, ifExists: IfExists): boolean {
  if (session.views.has(name) && ifExists === 'fail') throw tempViewExists(name);
  return !session.views.has(name) || ifExists === 'replace';
}
