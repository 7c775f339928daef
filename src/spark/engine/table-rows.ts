/** Brings a query's result into the shape of the table's files. */
import { fieldIndex, type Schema } from '../../core/types.js';
import { schemaOf } from '../../delta/schema.js';
import { defaultOf, generationOf, maxLengthOf } from '../../table/columns.js';
import { shapeOf } from '../../table/staging/new-files.js';
import { conditionsOf, rulesOf, translateStored } from '../../table/staging/rules.js';
import type { Target } from '../../table/target.js';
import { FILE, quoteName, select, type SparkRelation, spellType } from '../connect/plans.js';
import { ROW } from './query.js';
import { respell } from './sql-text.js';
import { allOf, conform, validityConditions } from './values.js';

/** A longer partition value, written in hexadecimal, would exceed the limit on a folder's name. */
const MAX_PARTITION_BYTES = 110;

/** The name under which Spark partitions by the table's partition column at this position. */
export function partitionName(position: number): string {
  return `_silt_p${position}`;
}

/**
 * Selects the columns that data files store, and each partition value in hexadecimal, which every file system keeps
 * intact. Spark's job fails at the first row that breaks a constraint of the table.
 */
export async function tableRows(result: SparkRelation, given: Schema, target: Target): Promise<SparkRelation> {
  const { metadata } = target;
  const own = schemaOf(metadata);
  const { partitions, stored } = shapeOf(target);
  // This call refuses the table's expressions that Silt cannot evaluate, so that Spark never runs those.
  await rulesOf(metadata);

  const filled: string[] = [];
  for (const [position, each] of own.entries()) {
    const [index, fallback] = [fieldIndex(given, each.name), defaultOf(each)];
    if (index < 0 && fallback !== undefined)
      await translateStored(fallback, each.type, [], `the default of ${each.name}`);
    const value =
      index < 0
        ? `CAST((${respell(fallback ?? 'NULL')}) AS ${spellType(each.type)})`
        : conform(`c${index}`, given[index].type, each.type);
    filled.push(`${asStored(value, position)} AS ${quoteName(each.name)}`);
  }
  /** The log cannot tell an empty partition value from null. */
  function asStored(value: string, position: number): string {
    const { kind } = own[position].type;
    const mayBeEmpty = (kind === 'string' || kind === 'binary') && partitions.some(({ index }) => index === position);
    return mayBeEmpty ? `nullif(${value}, CAST('' AS ${kind}))` : value;
  }

  const rules = conditionsOf(metadata).map(({ expression }) => respell(expression));
  const generated = own.map((each, position) => {
    const [name, generation, length] = [quoteName(each.name), generationOf(each), maxLengthOf(each)];
    rules.push(...validityConditions(name, each.type, each.nullable));
    if (length !== undefined) rules.push(`${name} IS NULL OR length(rtrim(${name})) <= ${length}`);
    if (generation === undefined) return name;
    const value = asStored(`CAST((${respell(generation)}) AS ${spellType(each.type)})`, position);
    if (fieldIndex(given, each.name) < 0) return `${value} AS ${name}`;
    rules.push(`${name} <=> ${value}`);
    return name;
  });
  const texts = partitions.map(({ name }) => `CAST(${quoteName(name)} AS STRING)`);
  rules.push(
    ...texts.map(
      (text) => `${text} IS NULL OR (octet_length(${text}) <= ${MAX_PARTITION_BYTES} AND is_valid_utf8(${text}))`,
    ),
  );

  const columns = [
    ...stored.map(({ name }) => quoteName(name)),
    ...texts.map((text, i) => `hex(${text}) AS ${partitionName(i)}`),
  ];
  const guard = `if(${allOf(rules)}, true, raise_error('A row breaks a rule of the table') IS NULL)`;
  const named = `SELECT ${filled} FROM result AS t(${FILE}, ${ROW}, ${given.map((_, i) => `c${i}`)})`;
  return select(`SELECT ${columns} FROM (SELECT ${generated} FROM (${named})) WHERE ${guard}`, { result });
}
