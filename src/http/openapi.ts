import type { FastifyDynamicSwaggerOptions } from '@fastify/swagger';
import Type, { type TObject } from 'typebox';
import { VERSION } from '../core/version.js';
import type { App } from './types.js';

const ErrorSchema = Type.Object(
  { error: Type.Object({ code: Type.String({ examples: ['TABLE_NOT_FOUND'] }), message: Type.String() }) },
  { description: 'An error' },
);

/** Lists all of a plugin's routes under one tag in OpenAPI, and adds the error reply that any route can give. */
export function describeRoutes(plugin: App, tag: string): void {
  plugin.addHook('onRoute', (route) => {
    const response = { ...(route.schema?.response as object), default: ErrorSchema };
    route.schema = { ...route.schema, tags: [tag], response };
  });
}

export const openApiOptions: FastifyDynamicSwaggerOptions = {
  openapi: {
    openapi: '3.1.0',
    info: {
      title: 'Silt',
      version: VERSION,
      description: 'Streams from watched folders into Delta Lake tables, and SQL over those tables.',
    },
    components: {
      securitySchemes: {
        bearer: { type: 'http', scheme: 'bearer' },
        basic: { type: 'http', scheme: 'basic', description: 'Any user name, and the token as password' },
      },
    },
    security: [{ bearer: [] }, { basic: [] }],
  },
  // OpenAPI has no wildcards, so a route's `*` is described as a parameter named `path`.
  transform({ url, schema }) {
    if (!url.endsWith('*')) return { url, schema };
    const params = Type.Object({ path: (schema.params as TObject).properties['*'] });
    return { url: url.replace('*', ':path'), schema: { ...schema, params } };
  },
};
