// What this browser keeps for the page. Services under two prefixes of one host keep apart.

const PREFIX = `rarecast ${new URL(".", location.href).pathname} `;

// Small data. A write is done at once, so it survives even a tab that is closed just then.
function shelf(storage) {
  const attempt = (action, otherwise) => {
    try {
      return action(storage());
    } catch {
      return otherwise;
    }
  };
  return {
    get: (key) => attempt((each) => JSON.parse(each.getItem(PREFIX + key)), null),
    // Says whether it was kept.
    set: (key, value) => attempt((each) => each.setItem(PREFIX + key, JSON.stringify(value)) ?? true, false),
    remove: (key) => attempt((each) => each.removeItem(PREFIX + key)),
    keys: () => attempt(Object.keys, []).flatMap((key) => (key.startsWith(PREFIX) ? [key.slice(PREFIX.length)] : [])),
  };
}

export const lasting = shelf(() => localStorage);
export const ofThisTab = shelf(() => sessionStorage);

let database = null;

function opened() {
  const opening = indexedDB.open(PREFIX);
  opening.onupgradeneeded = () => opening.result.createObjectStore("items");
  return new Promise((resolve, reject) => {
    opening.onsuccess = () => resolve(opening.result);
    opening.onerror = () => reject(opening.error);
  });
}

async function transact(mode, action) {
  const transaction = (await (database ??= opened())).transaction("items", mode);
  const request = action(transaction.objectStore("items"));
  return new Promise((resolve, reject) => {
    transaction.oncomplete = () => resolve(request.result);
    transaction.onabort = () => reject(transaction.error);
  });
}

// Data of many megabytes, for which the shelves have no room.
export const bulky = {
  get: (key) => transact("readonly", (items) => items.get(key)).catch(() => undefined),
  set: (key, value) => transact("readwrite", (items) => items.put(value, key)).then(() => true, () => false),
  keepOnly: async (wanted) => {
    const keys = await transact("readonly", (items) => items.getAllKeys()).catch(() => []);
    for (const key of keys) if (!wanted(key)) await transact("readwrite", (items) => items.delete(key));
  },
};
