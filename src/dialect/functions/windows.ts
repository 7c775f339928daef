import * as t from '../../core/types.js';
import type { DataType } from '../../core/types.js';
import { sql } from '../../relation/relation.js';
import { cast } from '../semantics/cast.js';
import { mismatch } from '../semantics/coercion.js';
import { as } from '../semantics/emit.js';
import { operand, type Operand } from '../semantics/typed.js';
import { constantOf, optional, printedAs, type Call, type ValueFunction, type Library } from './define.js';

function ranking(name: string, type: DataType): ValueFunction {
  return {
    kind: 'window',
    takes: [],
    build: (_, call) => operand(as(call.aggregate(name, []), type), type, '', false),
  };
}

function nullTreatment({ ignoreNulls }: Call): Parameters<Call['aggregate']>[2] {
  return ignoreNulls ? { suffix: sql`IGNORE NULLS` } : {};
}

function positive(count: Operand, call: Call): Operand {
  if ((constantOf<number>(count, call) ?? 0) > 0) return count;
  throw mismatch(`${call.name} needs a number above zero, not ${count.name}`);
}

function lagOrLead(name: 'lag' | 'lead'): ValueFunction {
  return {
    kind: 'window',
    takes: ['any', optional(t.INTEGER, 1), optional('any', null)],
    allows: ['IGNORE NULLS'],
    build: ([value, offset, fallback], call) => {
      const args = [value.sql, sql`${constantOf<number>(offset, call) ?? 0}`, cast(fallback, value.type).sql];
      return operand(call.aggregate(name, args, nullTreatment(call)), value.type);
    },
  };
}

export const WINDOW_FUNCTIONS: Library = {
  row_number: ranking('row_number', t.INTEGER),
  rank: printedAs('RANK', ranking('rank', t.INTEGER)),
  dense_rank: printedAs('DENSE_RANK', ranking('dense_rank', t.INTEGER)),
  percent_rank: printedAs('PERCENT_RANK', ranking('percent_rank', t.DOUBLE)),
  cume_dist: ranking('cume_dist', t.DOUBLE),
  ntile: {
    kind: 'window',
    takes: [optional(t.INTEGER, 1)],
    build: ([count], call) => operand(as(call.aggregate('ntile', [positive(count, call).sql]), t.INTEGER), t.INTEGER),
  },
  lag: lagOrLead('lag'),
  lead: lagOrLead('lead'),
  nth_value: {
    kind: 'window',
    takes: ['any', t.INTEGER],
    allows: ['IGNORE NULLS'],
    build: ([value, n], call) =>
      operand(call.aggregate('nth_value', [value.sql, positive(n, call).sql], nullTreatment(call)), value.type),
  },
};
