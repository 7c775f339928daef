/** The statements that are compared with Spark, and Silt's answers to them. */
import { cpSync, readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { projectRoot } from './folders.js';
import { idOf } from './queries.js';

const folder = join(projectRoot, 'interop', 'statements');

/**
 * The statements, in the order in which they run in one session. Each ends with `;` at the end of a line, and `$ROOT`
 * stands for the lake's folder. A line `-- fails` before a statement says that Spark must refuse it.
 */
export function readStatements() {
  const files = readdirSync(folder).filter((name) => name.endsWith('.sql'));
  const counts = new Map();
  return files.sort().flatMap((file) =>
    readFileSync(join(folder, file), 'utf8')
      .split(/;\n/)
      .filter((text) => text.trim() !== '')
      .map((text) => {
        const sql = text.replace(/^--.*\n/gm, '').trim();
        const name = `${file}: ${sql.replace(/\s+/g, ' ')}`;
        counts.set(name, (counts.get(name) ?? 0) + 1);
        const key = counts.get(name) === 1 ? name : `${name} (${counts.get(name)})`;
        return { key, id: idOf(key), sql, fails: /^-- fails$/m.test(text) };
      }),
  );
}

/** Puts the files that the statements read under `root`. */
export function copyInputs(root) {
  cpSync(join(projectRoot, 'test', 'fixtures', 'sql-inputs'), join(root, 'in'), { recursive: true });
}

/** Silt's answer to a statement. `silt` is a result of `tempSql`. */
export async function askSilt(silt, sql) {
  try {
    return normalised((await silt.results(sql.replaceAll('$ROOT', '')))[0]);
  } catch (error) {
    return { error: error.code, message: error.message };
  }
}

/** The columns and fields whose values describe one run: times, and versions of software. */
const VARYING = /^(timestamp|_commit_timestamp|createdAt|lastModified|engineInfo)$|TimeMs$/;

/** The columns and fields that hold sizes of files. Only whether they are zero is compared. */
const SIZES = /Bytes|[sS]ize|^(avg|min|max)$/;

/** An answer of either engine, with `*` in place of each value or part of a string that differs from run to run. */
export function normalised({ columns, rows }) {
  return {
    columns: columns.map(({ name, type }) => [name, type]),
    rows: rows.map((row) => row.map((value, i) => masked(columns[i].name, value))),
  };
}

function masked(name, value) {
  if (value === null) return null;
  if (Array.isArray(value)) return value.map((each) => masked(name, each));
  if (typeof value === 'object') {
    const keys = Object.keys(value).sort();
    return Object.fromEntries(keys.map((key) => [key, masked(key, value[key])]));
  }
  if (VARYING.test(name) || (SIZES.test(name) && Number(value) > 0)) return '*';
  if (typeof value !== 'string') return value;
  // Delta's history holds JSON as text, with its keys in any order.
  if (/^\{".*\}$/.test(value)) return JSON.stringify(masked(name, JSON.parse(value)));
  return value
    .replace(/^(\d{4}-.*\.\d{6})Z$/, '$1')
    .replace(/[\da-f]{8}(-[\da-f]{4}){3}-[\da-f]{12}/g, '*')
    .replace(/(?<=\w#)\d+/g, '*');
}
