import { readFileSync } from 'node:fs';
import { watchDaemon } from '../../test/support/daemon.js';
import { waitFor } from '../../test/support/wait.js';
import { run } from './checkout.js';
import { freePort } from './ports.js';

/**
 * Does what a page says, block by block, on a free port. A `sh` block that starts the daemon stops the one before.
 * The lines of a `text` block must, in their order, begin lines that the block before it printed.
 */
export async function followPage(t, file, { cwd, env, until }) {
  const port = String(await freePort());
  const page = readFileSync(file, 'utf8').split(until)[0].replaceAll(':8080', `:${port}`);
  const options = { cwd, env: { ...env, SILT_PORT: port } };
  let daemon;
  let printed = [];
  for (const [, kind, block] of page.matchAll(/^```(sh|text)\n(.*?)\n```$/gms)) {
    if (kind === 'text') {
      const missing = block.split('\n').filter((line) => {
        const at = printed.findIndex((each) => each.startsWith(line));
        printed = printed.slice(at + 1);
        return at < 0;
      });
      t.strictSame(missing, [], `it prints: ${block.split('\n')[0]}`, { printed });
    } else if (/^(silt serve|npm start)$/.test(block)) {
      await daemon?.kill('SIGINT');
      daemon = await watchDaemon(t, block.split(' '), { ...options, detached: true });
      // Streams start after the port opens, and a stream has made its source folder by the time it shows an id.
      const list = async () => (await fetch(`http://127.0.0.1:${port}/v1/streams`)).json();
      await waitFor(async () => (await list()).streams.every(({ id }) => id !== null));
    } else {
      printed = (await run('bash', ['-e', '-o', 'pipefail', '-c', block], options)).stdout.split('\n');
    }
  }
  await daemon?.kill('SIGINT');
}
