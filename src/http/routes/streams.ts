import type { FastifySchema } from 'fastify';
import Type from 'typebox';
import { parseDuration } from '../../core/time/duration.js';
import type { Daemon } from '../../daemon/daemon.js';
import { StreamDefinitionSchema } from '../../daemon/source-kinds.js';
import { RegisteredViewSchema, ReplayOutcomeSchema } from '../../daemon/views.js';
import { nullable } from '../../stream/views.js';
import type { App } from '../contract.js';
import { closed, count, NoContent, replies, text } from '../schemas.js';

const DEFAULT_DRAIN_TIMEOUT = '60 seconds';
/** Node's timers fire at once beyond this. */
const MAX_TIMEOUT_MS = 2 ** 31 - 1;

export const streamParams = Type.Object({ name: Type.String() });

const StreamSchema = Type.Object(
  { ...RegisteredViewSchema.properties, definition: nullable(StreamDefinitionSchema) },
  { description: 'The stream' },
);

const force = Type.Optional(Type.Boolean({ description: 'Go ahead even though rows may then be in the table twice' }));

const ReplayRequest = Type.Object(
  {
    fromBatch: count('Read again all that this batch and the later ones read'),
    paths: Type.Optional(Type.Array(Type.String(), { minItems: 1, description: 'Read these files again' })),
    rejects: Type.Optional(Type.Boolean({ description: 'Read the rejected records again' })),
    dryRun: Type.Optional(Type.Boolean({ description: 'Check and count, but change nothing' })),
    force,
  },
  closed,
);

const ReplayReply = Type.Object(
  { ...StreamSchema.properties, replay: ReplayOutcomeSchema },
  { description: 'The stream' },
);

const ResetRequest = Type.Object({ from: Type.Enum(['beginning', 'now']), force }, closed);

/** The schema of a route that acts on one stream and answers with it. */
function onStream(operationId: string, summary: string, description?: string) {
  const response = replies({ 200: StreamSchema });
  return {
    tags: ['Streams'],
    operationId,
    summary,
    description,
    params: streamParams,
    response,
  } satisfies FastifySchema;
}

/** Defining and controlling streams. */
export function streamRoutes(app: App, { streams }: Daemon): void {
  const config = { access: 'read' } as const;

  app.get(
    '/v1/streams',
    {
      config,
      schema: {
        tags: ['Streams'],
        operationId: 'listStreams',
        summary: 'List the streams',
        response: replies({ 200: Type.Object({ streams: Type.Array(StreamSchema) }) }),
      },
    },
    async () => ({ streams: streams.names().map((name) => streams.view(name)) }),
  );

  app.get('/v1/streams/:name', { config, schema: onStream('getStream', 'Inspect a stream') }, async ({ params }) => {
    await streams.loaded(params.name)?.recall();
    return streams.view(params.name);
  });

  app.put(
    '/v1/streams/:name',
    {
      config: { ownValidation: true },
      schema: {
        ...onStream('putStream', 'Create or update a stream, and start it', 'An update keeps the id and the offsets.'),
        querystring: Type.Object({ start: Type.Optional(Type.Boolean({ description: 'false: do not start it' })) }),
        body: StreamDefinitionSchema,
        response: replies({ 200: StreamSchema, 201: StreamSchema }),
      },
    },
    async ({ params: { name }, query: { start = true }, body }, reply) => {
      const outcome = await streams.put(name, body ?? {}, { start });
      return reply.status(outcome === 'created' ? 201 : 200).send(streams.view(name));
    },
  );

  app.delete(
    '/v1/streams/:name',
    {
      schema: {
        ...onStream('deleteStream', 'Delete a stream', 'The table and the checkpoint location stay.'),
        response: replies({ 204: NoContent }),
      },
    },
    async ({ params }, reply) => {
      await streams.delete(params.name);
      return reply.status(204).send();
    },
  );

  const afterwards = async (name: string, action: Promise<unknown>): Promise<object> => {
    await action;
    return streams.view(name);
  };

  app.post('/v1/streams/:name/start', { schema: onStream('startStream', 'Start a stream') }, ({ params: { name } }) =>
    afterwards(name, streams.start(name)),
  );

  app.post(
    '/v1/streams/:name/stop',
    { schema: onStream('stopStream', 'Stop a stream', 'The running batch finishes first.') },
    ({ params: { name } }) => afterwards(name, streams.stop(name)),
  );

  app.post(
    '/v1/streams/:name/drain',
    {
      schema: {
        ...onStream('drainStream', 'Wait until all that is in the source is committed or has a reason to wait'),
        querystring: Type.Object({ timeout: text(`Seconds, or a duration. Default: ${DEFAULT_DRAIN_TIMEOUT}`) }),
      },
    },
    ({ params: { name }, query: { timeout = DEFAULT_DRAIN_TIMEOUT } }) => {
      const timeoutMs = parseDuration(/^[\d.]+$/.test(timeout) ? `${timeout}s` : timeout, 'timeout');
      return afterwards(name, streams.get(name).drain(Math.min(timeoutMs, MAX_TIMEOUT_MS)));
    },
  );

  app.post(
    '/v1/streams/:name/replay',
    {
      schema: {
        ...onStream('replayStream', 'Read inputs again', 'Give one of `fromBatch`, `paths` and `rejects`.'),
        body: ReplayRequest,
        response: replies({ 200: ReplayReply }),
      },
    },
    async ({ params: { name }, body }) => {
      const replay = await streams.get(name).replay(body);
      return { ...streams.view(name), replay };
    },
  );

  app.post(
    '/v1/streams/:name/reset',
    {
      schema: {
        ...onStream('resetStream', 'Give a stopped or failed stream a new id and offsets'),
        body: ResetRequest,
      },
    },
    ({ params: { name }, body }) => afterwards(name, streams.get(name).reset(body)),
  );
}
