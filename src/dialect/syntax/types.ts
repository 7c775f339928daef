import { primitiveType } from '../../core/ddl.js';
import * as t from '../../core/types.js';
import type { DataType, Field } from '../../core/types.js';
import type { SqlType } from '../ast.js';
import { sqlError } from '../errors.js';
import type { Parser } from '../parser.js';
import { readIntervalType } from './intervals.js';

/** Synapse's type names, for OPENROWSET's WITH clause and for casts in queries that were written for Synapse. */
const SYNAPSE_TYPES = new Map([
  ['BIT', t.BOOLEAN],
  ['DATETIME', t.TIMESTAMP],
  ['DATETIME2', t.TIMESTAMP],
]);

export function readSqlType(p: Parser): SqlType {
  return p.accept('INTERVAL') ? readIntervalType(p) : readDataType(p);
}

export function readDataType(p: Parser): DataType {
  const { at, kind } = p.peek();
  if (kind !== 'word') p.fail('a type');
  const { key } = p.next();
  switch (key) {
    case 'DECIMAL':
    case 'DEC':
    case 'NUMERIC': {
      const [precision = 10, scale = 0] = p.is('(') ? p.bracketedList(() => p.integer()) : [];
      if (precision >= 1 && precision <= t.MAX_DECIMAL_PRECISION && scale <= precision)
        return t.decimal(precision, scale);
      const message = `DECIMAL(${precision},${scale}) needs a precision from 1 to 38 and a scale no larger`;
      throw sqlError('DECIMAL_PRECISION_EXCEEDS_MAX_PRECISION', message, at);
    }
    case 'VARCHAR':
    case 'NVARCHAR':
    case 'CHAR':
    case 'CHARACTER':
      if (p.is('(')) p.bracketed(() => p.accept('MAX') || p.integer());
      return t.STRING;
    case 'ARRAY':
      return angled(p, () => t.arrayOf(readDataType(p)));
    case 'MAP':
      return angled(p, () => {
        const keyType = readDataType(p);
        p.expect(',');
        return t.mapOf(keyType, readDataType(p));
      });
    case 'STRUCT':
      return angled(p, () => t.structOf(p.list(() => readField(p))));
  }
  const type = primitiveType(key) ?? SYNAPSE_TYPES.get(key);
  if (!type) throw sqlError('UNSUPPORTED_DATATYPE', `The type ${key} is not supported`, at);
  return type;
}

function angled(p: Parser, read: () => DataType): DataType {
  p.expect('<');
  const type = p.nested(read);
  p.expect('>');
  return type;
}

function readField(p: Parser): Field {
  const name = p.identifier();
  p.accept(':');
  const field = t.field(name, readDataType(p), !p.accept('NOT', 'NULL'));
  return p.accept('COMMENT') ? { ...field, metadata: { comment: p.string() } } : field;
}
