// Calls to the admin API.

// A node waits up to two seconds for its peers before it answers.
const READ_TIMEOUT = 6_000;
const WRITE_TIMEOUT = 30_000;

// Refusal is the node's own word that it did not do what was asked.
export class Refusal extends Error {}

export const get = (path) => call(path, { signal: AbortSignal.timeout(READ_TIMEOUT) });

export const post = (path, body) =>
  call(path, {
    method: "POST",
    headers: { "Content-Type": "application/json" },
    body: JSON.stringify(body),
    signal: AbortSignal.timeout(WRITE_TIMEOUT),
  });

async function call(path, options) {
  // The page's own URL may hold a password, and fetch refuses a URL that does.
  const url = new URL(path, location.origin + location.pathname);
  const response = await fetch(url, options).catch((cause) => {
    throw new Error(cause.name === "TimeoutError" ? "the node did not answer in time" : "the node cannot be reached");
  });
  const reply = await response.json().catch(() => null);
  if (response.ok && reply) return reply;
  if (response.status === 401) throw new Refusal("the node wants its admin token; reload the page to give it");
  if (reply?.error) throw new Refusal(reply.error);
  throw new Error(`the reply (status ${response.status}) is not that of a Cairn node`);
}

// repeat runs task for good, starting at most once in each interval and never twice at once.
export async function repeat(interval, task) {
  for (;;) {
    await Promise.all([task().catch(reportError), new Promise((resolve) => setTimeout(resolve, interval))]);
  }
}
