import { randomUUID } from 'node:crypto';
import { findField, type DataType, type Field, type Schema } from '../core/types.js';
import type { TableLayout } from './features.js';
import { allFields } from './schema.js';

export type MappingMode = 'none' | 'name' | 'id';

const ID = 'delta.columnMapping.id';
const PHYSICAL_NAME = 'delta.columnMapping.physicalName';

export function mappingMode({ metadata, protocol }: TableLayout): MappingMode {
  const mode = metadata.configuration['delta.columnMapping.mode']?.toLowerCase();
  const supported = protocol.minReaderVersion === 2 || protocol.readerFeatures?.includes('columnMapping');
  return supported && (mode === 'name' || mode === 'id') ? mode : 'none';
}

/** Returns a field's name in Parquet files, statistics and partition values. */
export function physicalName(field: Field, mode: MappingMode): string {
  const name = mode !== 'none' && field.metadata?.[PHYSICAL_NAME];
  return typeof name === 'string' ? name : field.name;
}

export function fieldId(field: Field, mode: MappingMode): number | undefined {
  const id = mode !== 'none' && field.metadata?.[ID];
  return typeof id === 'number' ? id : undefined;
}

/** Renames the fields at every depth to their physical names. They keep their metadata, and so their ids. */
export function physicalSchema(schema: Schema, mode: MappingMode): Schema {
  return mode === 'none' ? schema : mapFields(schema, (field) => ({ ...field, name: physicalName(field, mode) }));
}

/** Returns the first column name that Delta allows only under column mapping. */
export function nameNeedingMapping(schema: Schema): string | undefined {
  return allFields(schema).find(({ name }) => /[ ,;{}()\n\t=]/.test(name))?.name;
}

/** Drops ids and physical names, which mean nothing outside the table that gave them. */
export function withoutMapping(schema: Schema): Schema {
  return mapFields(schema, ({ metadata = {}, ...field }) => {
    const kept = Object.entries(metadata).filter(([key]) => !key.startsWith('delta.columnMapping.'));
    return kept.length > 0 ? { ...field, metadata: Object.fromEntries(kept) } : field;
  });
}

/**
 * Gives every field an id and a physical name. A field keeps both if `previous` has it, matched by physical name or
 * else by display name. Any other field is a new column.
 */
export function assignMapping(
  schema: Schema,
  previous: { schema: Schema; mode: MappingMode; maxColumnId: number },
): { schema: Schema; maxColumnId: number } {
  const { mode } = previous;
  let maxColumnId = allFields(previous.schema).reduce(
    (highest, field) => Math.max(highest, fieldId(field, mode) ?? 0),
    previous.maxColumnId,
  );
  const assignFields = (fields: Schema, before: Schema): Schema => {
    const claimed = fields.map((field) =>
      before.find((old) => mode !== 'none' && physicalName(old, mode) === field.metadata?.[PHYSICAL_NAME]),
    );
    const unclaimed = before.filter((old) => !claimed.includes(old));
    return fields.map((field, index) => {
      const old = claimed[index] ?? findField(unclaimed, field.name);
      const metadata = {
        ...field.metadata,
        [ID]: (old && fieldId(old, mode)) ?? ++maxColumnId,
        [PHYSICAL_NAME]: old ? physicalName(old, mode) : `col-${randomUUID()}`,
      };
      return { ...field, type: assignType(field.type, old?.type), metadata };
    });
  };
  const assignType = (type: DataType, before: DataType | undefined): DataType => {
    switch (type.kind) {
      case 'struct':
        return { ...type, fields: assignFields(type.fields, before?.kind === 'struct' ? before.fields : []) };
      case 'array':
        return { ...type, element: assignType(type.element, before?.kind === 'array' ? before.element : undefined) };
      case 'map': {
        const old = before?.kind === 'map' ? before : undefined;
        return { ...type, key: assignType(type.key, old?.key), value: assignType(type.value, old?.value) };
      }
      default:
        return type;
    }
  };
  return { schema: assignFields(schema, previous.schema), maxColumnId };
}

function mapFields(schema: Schema, change: (field: Field) => Field): Schema {
  const within = (type: DataType): DataType => {
    if (type.kind === 'array') return { ...type, element: within(type.element) };
    if (type.kind === 'map') return { ...type, key: within(type.key), value: within(type.value) };
    return type.kind === 'struct' ? { ...type, fields: mapFields(type.fields, change) } : type;
  };
  return schema.map((field) => change({ ...field, type: within(field.type) }));
}
