import { readFileSync, writeFileSync } from 'node:fs';
import t from 'tap';
import { rowToJson } from '#silt/core/values.js';
import { formatSchema } from '#silt/core/ddl.js';
import { createEngine } from '#silt/engine/engine.js';
import { createDecoder } from '#silt/formats/create-decoder.js';
import { PROVENANCE } from '#silt/formats/decoder.js';

export const engine = createEngine();
t.teardown(() => engine.close());

/**
 * Decodes files given as text, as bytes, or as `{bytes, ...fields of an Input}`. Rows come back as JSON text, which
 * keeps every digit.
 */
export function decode(files, options = {}, { tuning, decoder = createDecoder(options, tuning), ...request } = {}) {
  return engine.withJob({ kind: 'stream' }, async (job) => {
    const inputs = [files].flat().map((file, i) => inputOf(job, file.bytes === undefined ? { bytes: file } : file, i));
    const rejects = [];
    const onRejects = async (chunk) => void rejects.push(...chunk);
    const decoded = await decoder.decode(job, { inputs, maxBytes: 2 ** 28, provenance: false, onRejects, ...request });
    const schema = request.provenance ? [...decoded.schema, ...PROVENANCE] : decoded.schema;
    const rows = [];
    for (const part of decoded.parts) for (const row of await job.collect(part)) rows.push(rowToJson(schema, row));
    return { ...decoded, ddl: formatSchema(decoded.schema), rows, rejects, result: decoded.results[0] };
  });
}

function inputOf(job, { bytes: content, byName = true, inMemory = false, ...fields }, index) {
  const bytes = Buffer.from(content);
  const borrow = async () => {
    const path = job.scratchPath(" [it's*].gz");
    writeFileSync(path, bytes);
    return path;
  };
  const read = async (start, end) => bytes.subarray(start, end);
  return {
    path: `/in/${index}`,
    end: bytes.length,
    settled: true,
    read,
    bytes: inMemory ? bytes : undefined,
    borrow: byName ? borrow : undefined,
    ...fields,
  };
}

/** These thresholds force the exact path or the vectorised path. */
export const EXACT = { minVectorisedBytes: Infinity, minByNameBytes: Infinity };
export const VECTORISED = { minVectorisedBytes: 0, minByNameBytes: 0 };

export const lines = (...records) => records.map((record) => `${record}\n`).join('');
export const values = ({ rows }) => rows.map((row) => Object.values(JSON.parse(row)));
export const refusals = ({ rejects }) => rejects.map(({ line, text }) => [line, text]);

/** Appends each step's `[piece, settled]` to a file, and decodes the file from its last cursor after each. */
export async function grow(options, ...steps) {
  const seen = [];
  let [bytes, cursor, schema] = [Buffer.alloc(0)];
  for (const [piece, settled] of steps) {
    bytes = Buffer.concat([bytes, Buffer.from(piece)]);
    seen.push(await decode({ bytes, cursor, settled }, options, { schema }));
    [cursor, schema] = JSON.parse(JSON.stringify([seen.at(-1).result.cursor, seen.at(-1).schema]));
  }
  return seen;
}

/** Returns the file that DuckDB writes for a query with these COPY options. */
export function written(query, options) {
  return engine.withJob({ kind: 'query' }, async (job) => {
    const path = job.scratchPath('.out');
    await job.run(`COPY (${query}) TO '${path}' (${options})`);
    return readFileSync(path);
  });
}
