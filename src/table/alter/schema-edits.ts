/** Changes to the fields of a schema, at any depth. */
import { SiltError } from '../../core/errors.js';
import { suggestion } from '../../core/suggest.js';
import { fieldIndex, sameName, structOf, type DataType, type Field, type Schema } from '../../core/types.js';
import type { Placement } from '../../dialect/statements/ast.js';

/** Applies `edit` to the struct at `path`. As in Spark, `element`, `key` and `value` lead into arrays and maps. */
export function editFields(schema: Schema, path: readonly string[], edit: (fields: Schema) => Schema): Schema {
  const within = (type: DataType, [name, ...rest]: readonly string[]): DataType => {
    if (type.kind === 'struct') {
      if (name === undefined) return structOf(edit(type.fields));
      const index = needField(type.fields, name);
      return structOf(type.fields.with(index, { ...type.fields[index], type: within(type.fields[index].type, rest) }));
    }
    const part = name?.toLowerCase();
    if (type.kind === 'array' && part === 'element') return { ...type, element: within(type.element, rest) };
    if (type.kind === 'map' && (part === 'key' || part === 'value'))
      return { ...type, [part]: within(type[part], rest) };
    throw new SiltError('invalid', 'INVALID_FIELD_NAME', `${path.join('.')} is not a struct, so it has no fields`);
  };
  return (within(structOf(schema), path) as { fields: Schema }).fields;
}

function needField(fields: Schema, name: string): number {
  const index = fieldIndex(fields, name);
  if (index >= 0) return index;
  const known = fields.map((each) => each.name);
  throw new SiltError('invalid', 'UNRESOLVED_COLUMN', `There is no column ${name}.${suggestion(name, known)}`);
}

export function fieldAtPath(schema: Schema, path: readonly string[]): Field {
  let found: Schema = [];
  editFields(schema, path.slice(0, -1), (fields) => (found = fields));
  return found[needField(found, path[path.length - 1])];
}

/** Replaces a field, or removes it, and moves it if a placement is given. */
export function replaceField(schema: Schema, path: readonly string[], fresh?: Field, placement?: Placement): Schema {
  return editFields(schema, path.slice(0, -1), (fields) => {
    const index = needField(fields, path[path.length - 1]);
    const others = fields.toSpliced(index, 1);
    return fresh ? placeField(others, fresh, placement, index) : others;
  });
}

export function placeField(fields: Schema, fresh: Field, placement?: Placement, otherwise = fields.length): Schema {
  if (fields.some(({ name }) => sameName(name, fresh.name))) {
    throw new SiltError('conflict', 'FIELD_ALREADY_EXISTS', `There is a column ${fresh.name} already`);
  }
  const index = !placement ? otherwise : placement === 'first' ? 0 : needField(fields, placement.after) + 1;
  return fields.toSpliced(index, 0, fresh);
}
