/** Reads the rules that a column's metadata sets for writers, such as its default or its identity sequence. */
import { SiltError } from '../core/errors.js';
import type { Field } from '../core/types.js';

export const HIGH_WATER_MARK = 'delta.identity.highWaterMark';

function textAt({ metadata }: Field, key: string): string | undefined {
  const value = metadata?.[key];
  return typeof value === 'string' ? value : undefined;
}

export function generationOf(field: Field): string | undefined {
  return textAt(field, 'delta.generationExpression');
}

export function defaultOf(field: Field): string | undefined {
  return textAt(field, 'CURRENT_DEFAULT');
}

/** The condition of a column invariant, which is Delta's forerunner of CHECK constraints. */
export function invariantOf(field: Field): string | undefined {
  const json = textAt(field, 'delta.invariants');
  try {
    return json && String((JSON.parse(json) as { expression: { expression: string } }).expression.expression);
  } catch (cause) {
    throw new SiltError('corrupt', 'CORRUPT_LOG', `The invariant of column ${field.name} cannot be read`, { cause });
  }
}

export function maxLengthOf(field: Field): number | undefined {
  const length = /^(?:var)?char\((\d+)\)$/i.exec(textAt(field, '__CHAR_VARCHAR_TYPE_STRING') ?? '')?.[1];
  return length === undefined ? undefined : Number(length);
}

export interface Identity {
  readonly next: bigint;
  readonly step: bigint;
  readonly allowsExplicit: boolean;
}

export function identityOf({ metadata = {} }: Field): Identity | undefined {
  const [start, step = 1n, mark] = ['delta.identity.start', 'delta.identity.step', HIGH_WATER_MARK].map((key) =>
    metadata[key] == null ? undefined : BigInt(metadata[key] as number | bigint),
  );
  if (start === undefined) return undefined;
  const allowsExplicit = metadata['delta.identity.allowExplicitInsert'] === true;
  return { next: mark === undefined ? start : mark + step, step, allowsExplicit };
}

/** Whether the table gives the column a value when a write leaves it out. */
export function isFilledIn(field: Field): boolean {
  return field.metadata !== undefined && (generationOf(field) ?? defaultOf(field) ?? identityOf(field)) !== undefined;
}
