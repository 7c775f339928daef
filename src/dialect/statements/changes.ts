import type { Query } from '../ast.js';
import { sqlError } from '../errors.js';
import type { Parser } from '../parser.js';
import { readExpression } from '../syntax/expressions.js';
import { readRelation, readTableAlias } from '../syntax/from.js';
import { readQuery, startsQuery } from '../syntax/queries.js';
import type { Assignment, MergeClause, StatementBody, StatementOf } from './ast.js';
import { readTarget, readWhere, readExprWithText } from './parts.js';

export function readInsert(p: Parser, definitions: Query['with'] = []): StatementBody {
  const overwrite = (p.oneOf('INTO', 'OVERWRITE') ?? p.fail('INTO or OVERWRITE')) === 'OVERWRITE';
  p.accept('TABLE');
  const table = readTarget(p);
  const readPartition = (): StatementOf<'insert'>['partition'][number] => ({
    column: p.identifier(),
    value: p.accept('=') ? readExprWithText(p) : undefined,
  });
  const partition = p.accept('PARTITION') ? p.bracketedList(readPartition) : [];
  const columns = p.is('(') && !startsQuery(p) ? p.identifiers() : undefined;
  const byName = !columns && p.accept('BY', 'NAME');
  const replacing = !overwrite && partition.length === 0 && p.accept('REPLACE', 'WHERE');
  const replaceWhere = replacing ? readExprWithText(p) : undefined;
  const body = readQuery(p);
  const query: Query =
    definitions.length === 0 ? body : { kind: 'query', at: body.at, with: definitions, body, orderBy: [] };
  return { kind: 'insert', table, overwrite, partition, columns, byName, replaceWhere, query };
}

export function readUpdate(p: Parser, definitions: Query['with'] = []): StatementBody {
  const table = readTarget(p);
  const alias = readAlias(p);
  p.expect('SET');
  return { kind: 'update', table, alias, with: definitions, assignments: readAssignments(p), where: readWhere(p) };
}

export function readDelete(p: Parser, definitions: Query['with'] = []): StatementBody {
  p.expect('FROM');
  return { kind: 'delete', table: readTarget(p), alias: readAlias(p), with: definitions, where: readWhere(p) };
}

export function readMerge(p: Parser, definitions: Query['with'] = []): StatementBody {
  const evolveSchema = p.accept('WITH', 'SCHEMA', 'EVOLUTION');
  p.expect('INTO');
  const table = readTarget(p);
  const alias = readAlias(p);
  p.expect('USING');
  const source = readRelation(p);
  p.expect('ON');
  const on = readExprWithText(p);
  const clauses: MergeClause[] = [];
  do {
    const clause = readMergeClause(p);
    const open = clauses.find(({ when, condition }) => when === clause.when && !condition);
    if (open) {
      const words = open.when.toUpperCase().replaceAll('-', ' ');
      const code = `NON_LAST_${words.replaceAll(' ', '_')}_CLAUSE_OMIT_CONDITION`;
      throw sqlError(code, `Only the last WHEN ${words} clause may have no condition`, open.at);
    }
    clauses.push(clause);
  } while (p.is('WHEN'));
  return { kind: 'merge', table, alias, source, with: definitions, on, clauses, evolveSchema };
}

function readMergeClause(p: Parser): MergeClause {
  const { at } = p;
  p.expect('WHEN');
  let when: MergeClause['when'] = p.accept('NOT') ? 'not-matched' : 'matched';
  p.expect('MATCHED');
  if (when === 'not-matched' && p.accept('BY', 'SOURCE')) when = 'not-matched-by-source';
  else if (when === 'not-matched') p.accept('BY', 'TARGET');
  const condition = p.accept('AND') ? readExprWithText(p) : undefined;
  p.expect('THEN');
  if (when === 'not-matched') {
    p.expect('INSERT');
    return { at, when, condition, action: { kind: 'insert', assignments: p.accept('*') ? '*' : readInserted(p) } };
  }
  if (p.accept('DELETE')) return { at, when, condition, action: { kind: 'delete' } };
  if (!p.accept('UPDATE', 'SET')) p.fail('UPDATE SET or DELETE');
  const assignments = when === 'matched' && p.accept('*') ? '*' : readAssignments(p);
  return { at, when, condition, action: { kind: 'update', assignments } };
}

function readInserted(p: Parser): Assignment[] {
  const columns = p.bracketedList(() => ({ at: p.at, column: p.qualifiedName() }));
  const { at } = p;
  p.expect('VALUES');
  const values = p.bracketedList(() => readExpression(p));
  if (values.length !== columns.length) {
    const message = `INSERT names ${columns.length} columns but gives ${values.length} values`;
    throw sqlError('INSERT_COLUMN_ARITY_MISMATCH', message, at);
  }
  return columns.map((column, i) => ({ ...column, value: values[i] }));
}

function readAssignments(p: Parser): Assignment[] {
  return p.list(() => {
    const { at } = p;
    const column = p.qualifiedName();
    if (!p.oneOf('=', '==')) p.fail('=');
    return { at, column, value: readExpression(p) };
  });
}

function readAlias(p: Parser): string | undefined {
  const { at } = p;
  const alias = readTableAlias(p);
  if (alias?.columns) throw sqlError('COLUMN_ALIASES_NOT_ALLOWED', "The target's columns cannot be renamed", at);
  return alias?.name;
}
