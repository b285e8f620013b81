// Addresses are relative, so that a proxy may put the dashboard under any path.

export class Refusal extends Error {}

export function address(path, query = {}) {
  const given = Object.entries(query).filter(([, value]) => value !== null && value !== undefined && value !== "");
  return given.length ? `${path}?${new URLSearchParams(given)}` : path;
}

async function answer(response) {
  if (response.status === 401) location.reload();
  if (response.status >= 500) throw new Refusal("The service failed on this request. Its log has the details.");
  const body = await response.json();
  if (!response.ok) throw new Refusal(Array.isArray(body.detail) ? body.detail[0].msg : body.detail);
  return body;
}

export async function get(path, query, seconds = 120) {
  return answer(await fetch(address(`api/v1/${path}`, query), { signal: AbortSignal.timeout(1000 * seconds) }));
}

export async function post(path, body = {}) {
  const request = { method: "POST", headers: { "Content-Type": "application/json" }, body: JSON.stringify(body) };
  return answer(await fetch(`api/v1/${path}`, request));
}

export const explain = (error) => (error instanceof Refusal ? error.message : "The service does not answer.");
