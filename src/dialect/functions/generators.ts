import * as t from '../../core/types.js';
import { fieldAt, sql, type DuckSql } from '../../relation/relation.js';
import { mismatch, wrongType } from '../semantics/coercion.js';
import { unify } from '../semantics/comparison.js';
import { as, mapList } from '../semantics/emit.js';
import { constant, operand, type Operand } from '../semantics/typed.js';
import { constantOf, rest, type Call, type Definition, type Generated, type Library } from './define.js';

function elementsOf({ sql: value, type, name }: Operand, call: Call): Generated {
  if (type.kind === 'array') return { list: value, columns: (element) => [operand(element, type.element, 'col')] };
  if (type.kind !== 'map') throw wrongType(`${call.name} needs an array or a map`, { name, type });
  return {
    list: sql`map_entries(${value})`,
    columns: (entry) => [operand(fieldAt(entry, 0), type.key, 'key'), operand(fieldAt(entry, 1), type.value, 'value')],
  };
}

function numbered(value: Operand, call: Call): Generated {
  const inner = elementsOf(value, call);
  return {
    list: mapList(inner.list, (element, position) => sql`row(${as(sql`${position} - 1`, t.INTEGER)}, ${element})`),
    columns: (pair) => [operand(fieldAt(pair, 0), t.INTEGER, 'pos'), ...inner.columns(fieldAt(pair, 1))],
  };
}

function inlined({ sql: list, type, name }: Operand, call: Call): Generated {
  if (type.kind !== 'array' || type.element.kind !== 'struct') {
    throw wrongType(`${call.name} needs an array of structs`, { name, type });
  }
  const { fields } = type.element;
  return { list, columns: (struct) => fields.map((each, i) => operand(fieldAt(struct, i), each.type, each.name)) };
}

function generator(make: (value: Operand, call: Call) => Generated): Definition {
  return {
    kind: 'generator',
    takes: ['any'],
    build: ([value], call) => ({ ...make(value, call), outer: call.name.endsWith('_outer') }),
  };
}

function stack([count, ...values]: Operand[], call: Call): Generated {
  const height = constantOf<number>(count, call) ?? 0;
  if (height < 1 || height > 10_000) throw mismatch('stack makes from 1 to 10000 rows');
  const width = Math.ceil(values.length / height);
  const columns = Array.from({ length: width }, (_, x) =>
    unify(
      Array.from({ length: height }, (_, y) => values[y * width + x] ?? constant(t.VOID, null)),
      'The values in a column of stack',
      false,
    ),
  );
  const rows = Array.from(
    { length: height },
    (_, y): DuckSql => sql`row(${columns.map((each) => each.values[y].sql)})`,
  );
  return {
    list: sql`[${rows}]`,
    columns: (row) => columns.map(({ type }, x) => operand(fieldAt(row, x), type, `col${x}`)),
  };
}

export const GENERATORS: Library = {
  'explode explode_outer': generator(elementsOf),
  'posexplode posexplode_outer': generator(numbered),
  'inline inline_outer': generator(inlined),
  stack: { kind: 'generator', takes: [t.INTEGER, 'any', rest('any')], build: stack },
};
