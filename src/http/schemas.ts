import Type, { type TInteger, type TOptional, type TSchema, type TString } from 'typebox';
import { nullable } from '../stream/views.js';
import { CONTENT_TYPES } from './results/streamed.js';

export const closed = { additionalProperties: false };

export const DEFAULT_PAGE_SIZE = 1000;

export function text(description: string): TOptional<TString> {
  return Type.Optional(Type.String({ description }));
}

export function count(description: string): TOptional<TInteger> {
  return Type.Optional(Type.Integer({ minimum: 0, maximum: Number.MAX_SAFE_INTEGER, description }));
}

export const Bytes = Type.String({ format: 'binary' });
export const NoContent = Type.Null({ description: 'Done' });

/** Describes a reply of rows, which is either JSON of the given schema or one of the streamed formats. */
export function rowsReply(json: TSchema): object {
  const streamed = Object.values(CONTENT_TYPES).map((type) => [type.split(';')[0], { schema: Bytes }]);
  return { description: 'Rows', content: { 'application/json': { schema: json }, ...Object.fromEntries(streamed) } };
}

export const PageQuery = {
  limit: Type.Optional(Type.Integer({ minimum: 1, description: `Default: ${DEFAULT_PAGE_SIZE}` })),
  after: text('The `next` of the page before'),
};

export const Next = nullable(Type.String({ description: 'Pass it as `after` for the next page' }));

export const ResultOptions = {
  limit: count('The most rows. Default: 1000 in JSON, and all in the other formats'),
  format: Type.Optional(Type.Enum(['json', 'ndjson', 'csv', 'parquet'])),
};
