import { type DataType, field, type Schema, structOf } from '../../core/types.js';

/** Keeps only names and types. As in Spark, a NOT NULL of a query or source table does not bind the sink. */
export function looseSchema(schema: Schema): Schema {
  const within = (type: DataType): DataType => {
    if (type.kind === 'array') return { ...type, element: within(type.element), containsNull: true };
    if (type.kind === 'map') return { ...type, value: within(type.value), valueContainsNull: true };
    return type.kind === 'struct' ? structOf(looseSchema(type.fields)) : type;
  };
  return schema.map(({ name, type }) => field(name, within(type)));
}
