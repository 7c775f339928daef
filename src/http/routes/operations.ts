import Type from 'typebox';
import { replies } from '../schemas.js';
import type { App } from '../types.js';

/** The routes for those who operate Silt: probes, metrics and the OpenAPI document. */
export async function operationRoutes(app: App): Promise<void> {
  const { daemon } = app;
  const config = { access: 'probe' } as const;
  const tags = ['Operations'];
  const probe = {
    tags,
    security: [],
    response: replies({ 200: Type.Object({ status: Type.String() }) }),
  };

  app.get('/healthz', { config, schema: { ...probe, operationId: 'health', summary: 'The process is alive' } }, () => ({
    status: 'ok',
  }));

  app.get(
    '/readyz',
    { config, schema: { ...probe, operationId: 'ready', summary: 'The API serves and state is writable' } },
    async () => {
      await daemon.checkReady();
      return { status: 'ok' };
    },
  );

  app.get(
    '/metrics',
    {
      config: { access: 'read' },
      schema: {
        tags,
        operationId: 'metrics',
        summary: 'Metrics for Prometheus',
        response: replies({ 200: { description: 'Metrics', content: { 'text/plain': { schema: Type.String() } } } }),
      },
    },
    async (_, reply) => reply.type('text/plain; version=0.0.4; charset=utf-8').send(await daemon.metrics.render()),
  );

  app.get(
    '/openapi.json',
    {
      config: { access: 'read' },
      schema: {
        tags,
        operationId: 'openapi',
        summary: 'This description',
        response: replies({ 200: Type.Object({ openapi: Type.String() }) }),
      },
    },
    () => app.swagger(),
  );
}
