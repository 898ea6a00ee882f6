// Requests to the service. Paths are relative, so that the page also works behind a proxy.

export class Refusal extends Error {
  constructor(status, body) {
    super(body.detail ?? `The service answered ${status}.`);
    this.status = status;
    this.errors = body.errors ?? [];
  }
}

export class NoAnswer extends Error {
  message = "The service does not answer.";
}

export const address = new URL(".", location.href).href;

// The answer's JSON, or null if it has none.
async function request(path, options = {}) {
  const token = sessionStorage.getItem("token");
  const headers = { ...options.headers, ...(token && { Authorization: `Bearer ${token}` }) };
  const response = await fetch(path, { ...options, headers }).catch(() => Promise.reject(new NoAnswer()));
  if (!response.ok) throw new Refusal(response.status, await response.json().catch(() => ({})));
  return response.status === 204 ? null : response.json();
}

export const get = (path) => request(path);

// The body is data, or else a job's own text, which may be YAML.
export function post(path, body = {}, signal = null) {
  const isText = typeof body === "string";
  const headers = { "Content-Type": isText && !isJson(body) ? "application/yaml" : "application/json" };
  return request(path, { method: "POST", body: isText ? body : JSON.stringify(body), headers, signal });
}

export const jobPath = (id) => `v1/jobs/${encodeURIComponent(id)}`;

function isJson(text) {
  try {
    JSON.parse(text);
    return true;
  } catch {
    return false;
  }
}
