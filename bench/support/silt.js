import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { closeSync, openSync, readFileSync, writeFileSync } from 'node:fs';
import { request as httpRequest } from 'node:http';
import { createServer } from 'node:net';
import { join } from 'node:path';
import { text } from 'node:stream/consumers';
import { setTimeout as delay } from 'node:timers/promises';
import { projectRoot } from '../../test/support/folders.js';

const CLOCK_TICKS_PER_SECOND = 100;

async function freePort() {
  const server = createServer().listen(0, '127.0.0.1');
  await once(server, 'listening');
  const { port } = server.address();
  await new Promise((resolve) => server.close(resolve));
  return port;
}

/** Runs the real daemon as a child, with its configuration file and its log in `folder`. Process figures need Linux. */
export async function startSilt(folder, config, env) {
  const dataDir = config.dataDir ?? join(folder, 'data');
  const [configFile, logFile] = [join(folder, 'silt.json'), join(folder, 'silt.log')];
  writeFileSync(configFile, JSON.stringify({ ...config, dataDir }));
  const port = await freePort();
  const url = `http://127.0.0.1:${port}`;
  const log = openSync(logFile, 'w');
  const args = [join(projectRoot, 'bin', 'silt.cjs'), 'serve', '--config', configFile, '--port', String(port)];
  const launchedMs = performance.now();
  const child = spawn(process.execPath, args, { env: { ...process.env, ...env }, stdio: ['ignore', log, log] });
  closeSync(log);
  const kill = () => child.kill('SIGKILL');
  process.once('exit', kill);
  const exited = once(child, 'exit').finally(() => process.off('exit', kill));

  const memoryMiB = (key) => readFileSync(`/proc/${child.pid}/status`, 'utf8').match(`${key}:\\s*(\\d+)`)[1] / 1024;
  const daemon = {
    url,
    dataDir,
    pid: child.pid,
    launchedMs,
    /** The reply's JSON. Not `fetch`, which gives up on a reply that takes five minutes. */
    async request(method, path, body) {
      const headers = body ? { 'content-type': 'application/json' } : {};
      const [reply] = await once(httpRequest(url + path, { method, headers }).end(JSON.stringify(body)), 'response');
      const answer = await text(reply);
      if (reply.statusCode >= 400) throw new Error(`${method} ${path} answered ${reply.statusCode}: ${answer}`);
      return reply.headers['content-type']?.includes('json') ? JSON.parse(answer) : answer;
    },
    /** The rows of the last statement. */
    sql: async (sql) => (await daemon.request('POST', '/v1/sql', { sql })).results.at(-1).rows,
    drain: (name) => daemon.request('POST', `/v1/streams/${name}/drain?timeout=2h`),
    /** Creates a stream and waits until it has committed all that its source holds. */
    async ingest(name, definition) {
      await daemon.request('PUT', `/v1/streams/${name}`, definition);
      return daemon.drain(name);
    },
    peakMiB: () => memoryMiB('VmHWM'),
    residentMiB: () => memoryMiB('VmRSS'),
    /** What the page cache did not have. */
    diskReadMiB: () => readFileSync(`/proc/${child.pid}/io`, 'utf8').match(/^read_bytes: (\d+)/m)[1] / 2 ** 20,
    cpuSeconds() {
      const fields = readFileSync(`/proc/${child.pid}/stat`, 'utf8').split(') ').at(-1).split(' ');
      return (Number(fields[11]) + Number(fields[12])) / CLOCK_TICKS_PER_SECOND;
    },
    async stop() {
      child.kill('SIGTERM');
      await exited;
    },
  };
  while ((await daemon.request('GET', '/readyz').catch(() => null)) === null) {
    if (child.exitCode !== null) throw new Error(`The daemon ended:\n${readFileSync(logFile, 'utf8').slice(-4000)}`);
    await delay(10);
  }
  return daemon;
}
