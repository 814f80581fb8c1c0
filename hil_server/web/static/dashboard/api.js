/** The HTTP API. Addresses are relative, so that the page works under a proxy's path prefix. */

const ANSWER_WITHIN_MS = 30_000;
const STILL_WORKING = 202;

export const token = new URLSearchParams(location.search).get("token") ?? "";

/** A request that failed, with a message for the user. `status` is 0 when no answer came. */
export class Refusal extends Error {
  /**
   * @param {string} message
   * @param {number} status
   */
  constructor(message, status = 0) {
    super(message);
    this.status = status;
  }
}

/**
 * @template T
 * @param {string} path
 * @param {RequestInit} options
 * @param {(response: Response) => Promise<T>} read
 */
async function request(path, options, read) {
  const headers = {
    Authorization: `Bearer ${token}`,
    "Content-Type": "application/json",
    ...options.headers,
  };
  let response;
  try {
    do response = await fetch(`api/${path}`, { ...options, headers });
    while (response.status === STILL_WORKING);
    if (response.ok) return await read(response);
  } catch {
    throw new Refusal("The server did not answer. Check the connection and try again.");
  }
  const problem = await response.json().catch(() => null);
  throw new Refusal(problem?.detail ?? `The server answered with error ${response.status}.`, response.status);
}

/**
 * @param {"GET" | "POST" | "DELETE"} method
 * @param {string} path
 * @param {object} [body]
 * @returns {Promise<any>}
 */
export function call(method, path, body) {
  const options = { method, body: JSON.stringify(body), signal: AbortSignal.timeout(ANSWER_WITHIN_MS) };
  return request(path, options, async (response) => (response.status === 204 ? null : response.json()));
}

/**
 * Fetched rather than linked: a refusal can be shown, and the secret stays out of the download history.
 * @param {string} path
 * @param {string} fileName
 */
export async function download(path, fileName) {
  // A proxy cuts a long silence, so the server answers every few seconds, and is asked again.
  const headers = { Prefer: "respond-async" };
  const link = document.createElement("a");
  link.href = URL.createObjectURL(await request(path, { headers }, (response) => response.blob()));
  link.download = fileName;
  link.click();
  setTimeout(() => URL.revokeObjectURL(link.href), ANSWER_WITHIN_MS);
}
