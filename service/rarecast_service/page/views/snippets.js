// A job as a command or a program that submits it. A user's text stays text in both.

const forShell = (text) => `'${text.replaceAll("'", "'\\''")}'`;

export function asCurl(job, url, hasToken) {
  const token = hasToken ? ' -H "Authorization: Bearer $RARECAST_TOKEN"' : "";
  return `curl ${forShell(`${url}v1/jobs?wait=60`)}${token} -H 'Content-Type: application/json' -d ${forShell(JSON.stringify(job))}`;
}

function forPython(value) {
  if (value === null) return "None";
  if (typeof value === "boolean") return value ? "True" : "False";
  if (Array.isArray(value)) return `[${value.map(forPython).join(", ")}]`;
  if (typeof value !== "object") return JSON.stringify(value);
  return `{${Object.entries(value).map(([key, item]) => `${forPython(key)}: ${forPython(item)}`).join(", ")}}`;
}

export const asPython = (job, url) => `import os

import rarecast

job = ${forPython(job)}
with rarecast.Client(${forPython(url)}, os.environ.get("RARECAST_TOKEN")) as client:
    result = client.submit(job).result()
print(result.estimate, result.interval)
`;
