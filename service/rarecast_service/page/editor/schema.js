// What the job's JSON Schema says of a part of its outline.

// Every law has these, and its own parameters matter more.
const LISTED_LAST = ["size", "truncate"];

export class Schema {
  constructor(document) {
    this.document = document;
  }

  // Each thing that a schema allows, with its references followed.
  choicesOf(schema) {
    if (schema.$ref) return this.choicesOf(this.document.$defs[schema.$ref.split("/").at(-1)]);
    return schema.anyOf ? schema.anyOf.flatMap((each) => this.choicesOf(each)) : [schema];
  }

  // The schemas that a part's parent may have for it.
  declarationsOf(part) {
    if (!part.parent) return [this.document];
    const { key } = part;
    const inner = ({ properties, additionalProperties, prefixItems, items }) => {
      if (typeof key === "number") return prefixItems?.[key] ?? items;
      return properties && Object.hasOwn(properties, key) ? properties[key] : additionalProperties;
    };
    return this.shapesOf(part.parent).map(inner).filter((each) => each && each !== true);
  }

  // All that a part may be, whatever its `type` says.
  allShapesOf(part) {
    return [...new Set(this.declarationsOf(part).flatMap((each) => this.choicesOf(each)))];
  }

  // The same, narrowed to the one that its `type` names.
  shapesOf(part) {
    const shapes = this.allShapesOf(part);
    const type = part.get("type")?.text;
    const named = shapes.filter((shape) => type && typeOf(shape) === type);
    return named.length ? named : shapes;
  }

  // The laws, processes or methods that a part may be.
  typesOf(part) {
    return this.allShapesOf(part).filter(typeOf).map((shape) => ({ name: typeOf(shape), about: shape.description ?? "" }));
  }

  // The fields of a part. Until it has a `type` that is known, that is its only one.
  fieldsOf(part) {
    const shapes = this.shapesOf(part).filter((shape) => shape.properties);
    if (shapes.length > 1) return [{ name: "type", about: "What it is. The other fields depend on this.", isRequired: true }];
    const { properties = {}, required = [] } = shapes[0] ?? {};
    const fields = Object.entries(properties).sort(([a], [b]) => LISTED_LAST.includes(a) - LISTED_LAST.includes(b));
    return fields.map(([name, field]) => ({
      name,
      about: field.description ?? this.choicesOf(field)[0].description ?? "",
      isRequired: required.includes(name),
      default: name === "type" ? null : field.default,
    }));
  }

  // The words that a part's value may be.
  wordsOf(part) {
    if (part.key === "type") return this.typesOf(part.parent);
    if (part.key === "method" && !part.parent.parent) return this.typesOf(part);
    const words = (shape) => shape.enum ?? (shape.const ? [shape.const] : shape.type === "boolean" ? [true, false] : []);
    return [...new Set(this.shapesOf(part).flatMap(words))].map((word) => ({ name: `${word}`, about: "" }));
  }
}

export const typeOf = (shape) => shape.properties?.type?.const;
