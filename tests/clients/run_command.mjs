// A worker on the JavaScript client that drives a command, so that one suite can test every client.

import { execFile } from "node:child_process";

import { Client, Retry } from "../../clients/javascript/index.js";

const [name, program, ...words] = process.argv.slice(2);
const { NEXTRUN_LEASE = 600, NEXTRUN_PATIENCE = 900, NEXTRUN_MAX_FAILURES = 8 } = process.env;

const simulate = (inputs, { fidelity, signal }) =>
  new Promise((resolve, reject) => {
    const child = execFile(program, words, { signal }, (error, stdout) => {
      if (error) reject(error.code === 75 ? new Retry(error.message) : error);
      else resolve(JSON.parse(stdout));
    });
    child.stdin.on("error", () => {}).end(JSON.stringify({ ...inputs, fidelity }));
  });

const session = await new Client(undefined, { patience: Number(NEXTRUN_PATIENCE) }).session(name);
await session.run(simulate, { leaseSeconds: Number(NEXTRUN_LEASE), maxFailures: Number(NEXTRUN_MAX_FAILURES) });
