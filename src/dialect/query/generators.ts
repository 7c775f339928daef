import { sql } from '../../relation/relation.js';
import type { Position } from '../ast.js';
import { sqlError } from '../errors.js';
import type { Generated } from '../functions/define.js';
import { bind } from '../semantics/emit.js';
import type { Operand } from '../semantics/typed.js';
import type { Layers } from './layers.js';

/** Adds a generator's rows to `layers`. With `outer`, an input row that generates nothing is kept, with nulls. */
export function generate(
  generated: Generated,
  layers: Layers,
  { names, outer, at }: { names: readonly string[]; outer?: boolean; at: Position },
): Operand[] {
  const list =
    outer || generated.outer
      ? bind([generated.list], (all) => sql`if(len(${all}) > 0, ${all}, [NULL])`)
      : generated.list;
  const columns = generated.columns(layers.unnest(list));
  if (names.length === 0) return columns;
  if (names.length !== columns.length) {
    const message = `The generator makes ${columns.length} columns, but is given ${names.length} names`;
    throw sqlError('UDTF_ALIAS_NUMBER_MISMATCH', message, at);
  }
  return columns.map((each, i) => ({ ...each, name: names[i] }));
}
