//! The contract, generated from the types. A test keeps the copies in `proto/contract` equal to it.

use schemars::SchemaGenerator;
use schemars::generate::SchemaSettings;
use serde_json::{Map, Value, json};
use techlog_model::records::message::Letter;
use techlog_model::records::photo::PhotoType;
use techlog_model::records::request::Request;
use techlog_model::{Command, Id, Kind, Receipt};
use techlog_views::query::{self, Filter, MetricSeries};

use crate::answers::{ErrorAnswer, InfluxFailure};
use crate::routes::{BINARY_TYPE, HttpBody, ROUTES, Route};

const VERSION: &str = "1";
const COMPONENTS: &str = "/components/schemas";

/// Makes schemas that refer to one another under one path of a document.
struct Schemas {
    generator: SchemaGenerator,
    path: &'static str,
}

impl Schemas {
    fn new(settings: SchemaSettings, path: &'static str) -> Schemas {
        Schemas {
            generator: settings.with(|settings| settings.definitions_path = path.into()).into_generator(),
            path,
        }
    }

    fn of<T: schemars::JsonSchema>(&mut self) -> Value {
        self.generator.subschema_for::<T>().into()
    }

    fn define(&mut self, name: String, schema: Value) -> Value {
        let reference = json!({"$ref": format!("#{}/{name}", self.path)});
        self.generator.definitions_mut().insert(name, schema);
        reference
    }

    fn record(&mut self, kind: Kind) -> Value {
        let mut schema = query::schema(kind, &mut self.generator);
        // A generator would otherwise give `record.observation` the name of the command `RecordObservation`.
        schema.insert("title".into(), format!("{kind} record").into());
        self.define(format!("record.{kind}"), schema.into())
    }

    /// serde wraps each command's fields in its type. On the wire `type` stands among them.
    fn command(&mut self) -> Value {
        let (wrapped, id) =
            (<Command as schemars::JsonSchema>::json_schema(&mut self.generator).to_value(), self.of::<Id>());
        let variants = wrapped["oneOf"].as_array().into_iter().flatten().filter_map(|variant| {
            Some((variant["properties"].as_object()?.iter().next()?, variant.get("description")))
        });
        let mut commands = Vec::new();
        for ((name, payload), description) in variants {
            let defined =
                payload["$ref"].as_str().and_then(|path| path.rsplit('/').next()).unwrap_or_default();
            let mut schema = self.generator.definitions().get(defined).cloned().unwrap_or_default();
            if let Some(description) = description {
                schema["description"] = description.clone();
            }
            schema["properties"]["type"] = json!({"const": name});
            for common in ["by", "key", "security"] {
                schema["properties"][common] = id.clone();
            }
            if name != Command::TYPES[0] {
                let required = schema["required"].as_array().into_iter().flatten().cloned();
                schema["required"] = required.chain([json!("type")]).collect();
            }
            commands.push(self.define(format!("command.{name}"), schema));
        }
        self.define("Command".into(), json!({"anyOf": commands}))
    }

    fn commands(&mut self) -> Value {
        let one = self.command();
        json!({"anyOf": [one, {"type": "array", "items": one}]})
    }

    fn content(&mut self, content: HttpBody, kind: Kind) -> Value {
        let (text, binary) = (json!({"type": "string"}), json!({"type": "string", "format": "binary"}));
        let schema = match content {
            HttpBody::None => return Value::Null,
            HttpBody::Media(BINARY_TYPE) => return json!({BINARY_TYPE: {"schema": binary}}),
            HttpBody::Media(media) if media.ends_with("json") => return json!({media: {"schema": {}}}),
            HttpBody::Media(media) => return json!({media: {"schema": text}, "text/plain": {"schema": text}}),
            HttpBody::Json(shape) => shape(&mut self.generator).into(),
            HttpBody::Payload => {
                return json!({"application/json": {"schema": {}}, BINARY_TYPE: {"schema": binary}});
            }
            HttpBody::Lines => return json!({BINARY_TYPE: {"schema": binary}}),
            HttpBody::Image => {
                let types = PhotoType::ALL.iter().map(|media| media.as_str()).chain([BINARY_TYPE]);
                return types.map(|media| (media, json!({"schema": binary}))).collect();
            }
            HttpBody::Series => {
                return json!({"application/json": {"schema": self.of::<MetricSeries>()}, "text/csv": {"schema": text}});
            }
            HttpBody::Commands => self.commands(),
            HttpBody::Record => self.record(kind),
            HttpBody::Records => {
                let properties = json!({"items": {"type": "array", "items": self.record(kind)}, "next": {"type": ["string", "null"]}});
                json!({"type": "object", "properties": properties, "required": ["items", "next"]})
            }
        };
        json!({"application/json": {"schema": schema}})
    }

    fn parameters(&mut self, route: &Route) -> Vec<Value> {
        let id = route
            .path
            .contains("{id}")
            .then(|| json!({"name": "id", "in": "path", "required": true, "schema": self.of::<Id>()}));
        let query = route.query.map(|shape| shape(&mut self.generator).to_value()).unwrap_or_default();
        let required = |name: &str| {
            query["required"].as_array().is_some_and(|names| names.iter().any(|needed| needed == name))
        };
        let fields = query["properties"].as_object().into_iter().flatten();
        id.into_iter().chain(fields.map(|(name, schema)| json!({"name": name, "in": "query", "required": required(name), "schema": schema}))).collect()
    }

    fn operation(&mut self, route: &Route, kind: Kind) -> Value {
        let failure = match route.body {
            HttpBody::Commands | HttpBody::Payload => {
                json!({"anyOf": [self.of::<ErrorAnswer>(), self.of::<Vec<Receipt>>()]})
            }
            HttpBody::Lines => json!({"anyOf": [self.of::<ErrorAnswer>(), self.of::<InfluxFailure>()]}),
            _ => self.of::<ErrorAnswer>(),
        };
        let (status, done) = match self.content(route.answer, kind) {
            Value::Null => ("204", json!({"description": "Done"})),
            content => ("200", json!({"description": "Done", "content": content})),
        };
        let role = route.role.map_or("Needs no token.".into(), |role| {
            format!("Needs the role {role}, once any token exists.")
        });
        let mut operation = json!({
            "summary": route.summary,
            "description": route.details.map_or(role.clone(), |details| format!("{role} {details}")),
            "parameters": self.parameters(route),
            "responses": {
                status: done,
                "default": {"description": "Refused. 429 and 503 come with Retry-After.", "content": {"application/json": {"schema": failure}}},
            },
        });
        if let content @ Value::Object(_) = self.content(route.body, kind) {
            operation["requestBody"] = json!({"required": true, "content": content});
        }
        if route.role.is_none() {
            operation["security"] = json!([]);
        }
        operation
    }

    fn finish(mut self) -> Map<String, Value> {
        let mut definitions = self.generator.take_definitions(true);
        definitions.sort_keys();
        definitions.values_mut().for_each(make_plain);
        definitions
    }
}

/// Says the same in the forms that validators and generators of clients take.
fn make_plain(schema: &mut Value) {
    if *schema == true {
        *schema = json!({});
    }
    // Flattened structs may each require a field of one name.
    if let Some(required) = schema.get_mut("required").and_then(Value::as_array_mut) {
        let mut seen = std::collections::HashSet::new();
        required.retain(|name| seen.insert(name.clone()));
    }
    for (keyword, inner) in schema.as_object_mut().into_iter().flatten() {
        match (keyword.as_str(), inner) {
            ("properties", Value::Object(fields)) => fields.values_mut().for_each(make_plain),
            ("anyOf" | "oneOf" | "allOf", Value::Array(choices)) => choices.iter_mut().for_each(make_plain),
            ("items", inner) | ("additionalProperties", inner @ Value::Object(_)) => make_plain(inner),
            _ => {}
        }
    }
}

/// Such as `get_v1_requests_by_id_why`. A generated client names its functions so.
fn operation_id(method: &str, path: &str) -> String {
    format!("{method}{}", path.replace("{id}", "by_id").replace(['/', '-', '.'], "_"))
}

/// Only for its schema.
#[derive(schemars::JsonSchema)]
#[expect(dead_code)]
struct RequestNotice {
    #[serde(flatten)]
    request: Request,
    /// On `request.revised`, what became of one of its episodes, in plain words.
    revision: Option<String>,
    /// On `request.commented`, the comment's text.
    comment: Option<String>,
}

pub fn openapi() -> Value {
    let (mut schemas, mut paths) = (Schemas::new(SchemaSettings::draft2020_12(), COMPONENTS), json!({}));
    for route in ROUTES {
        let named = [route.path.trim_start_matches("/v1/").parse().unwrap_or(Kind::Asset)];
        for kind in if route.path.contains("{kind}") { Kind::ALL } else { &named } {
            let (path, method) = (route.path.replace("{kind}", &kind.plural()), route.method.to_lowercase());
            paths[&path][&method] = schemas.operation(route, *kind);
            paths[&path][&method]["operationId"] = operation_id(&method, &path).into();
        }
    }
    json!({
        "openapi": "3.1.0",
        "info": {"title": "Techlog", "version": VERSION},
        "security": [{}, {"token": []}],
        "paths": paths,
        "components": {"securitySchemes": {"token": {"type": "http", "scheme": "bearer"}}, "schemas": schemas.finish()},
    })
}

/// One JSON Schema: a command at its root, and the receipt and each record among its definitions.
pub fn json_schema() -> Value {
    let mut schemas = Schemas::new(SchemaSettings::draft2020_12(), "/$defs");
    let command = schemas.command();
    schemas.of::<Receipt>();
    Kind::ALL.iter().for_each(|kind| drop(schemas.record(*kind)));
    json!({"$schema": "https://json-schema.org/draft/2020-12/schema", "title": "A Techlog command", "$ref": command["$ref"], "$defs": schemas.finish()})
}

/// What AsyncAPI says of these operations beyond their summaries.
const OPERATION_DETAILS: [(&str, &str); 4] = [
    (
        "commands",
        "Other senders' commands may come between those of a large body. One client's small bodies that \
         wait together, up to 16 KiB, are answered together, so a late reading that starts a revision \
         also delays the others' receipts. During a restart or a takeover a request gets `no responders`, \
         and must be sent again. After a receipt, a query to the same process sees the write.",
    ),
    (
        "inbox",
        "The inbox keeps its order, so later messages wait for a large one. A message whose subject or \
         headers are not UTF-8 is taken if its body names its asset, and is otherwise a rejection.",
    ),
    (
        "query",
        "Beside `id`, `part` may be `history`, `tree`, `why`, or `why-not` with an `asset`. The kinds \
         also include `status`, `inputs`, `destinations`, `reliability`, `fleet-report`, `blind-spots`, \
         `due` and `metrics`. A query that fails gives an object whose `error` has a `code` and a \
         `message`.",
    ),
    (
        "requests",
        "`escalated` is sent when a more urgent rule of the request's group fires, or a person raises its \
         priority. `flagged` is sent when all of its evidence is retracted, when all of its episodes are \
         withdrawn after a person has acted on it, or when its asset is retired. `revised` is sent when \
         late data revises or withdraws one of its episodes, its `repeat_of` changes, it is credited as a \
         service, a person lowers its priority, or its asset is back in service. `watching` is sent when \
         late data shows that its repair had not failed after all. With `commented`, `data.comment` is \
         the text, and after late data `data.revision` says what changed. A rebuild, a replay and a \
         restore send nothing. An event that is too large for the broker is set aside, and the site's \
         health says so.",
    ),
];

pub fn asyncapi() -> Value {
    let mut schemas = Schemas::new(SchemaSettings::draft07(), COMPONENTS);
    let event = |data: Value| {
        let text = json!({"type": "string"});
        let properties = json!({"specversion": {"const": "1.0"}, "id": text, "source": text, "type": text, "subject": text, "time": text, "data": data});
        json!({"type": "object", "properties": properties, "required": ["specversion", "id", "source", "type", "data"]})
    };
    let channels = [
        (
            "commands",
            "techlog.{site}.cmd",
            "receive",
            "Commands, answered with receipts once durable",
            schemas.commands(),
            Some(schemas.of::<Vec<Receipt>>()),
        ),
        (
            "inbox",
            "techlog.{site}.in.{rest}",
            "receive",
            "Commands that JetStream keeps until a writer takes them",
            schemas.commands(),
            None,
        ),
        (
            "query",
            "techlog.{site}.query.{kind}",
            "receive",
            "A filter, or an `id`, answered as over HTTP",
            schemas.of::<Filter>(),
            Some(json!({"type": "object"})),
        ),
        (
            "requests",
            "techlog.{site}.out.request.{change}",
            "send",
            "Each change to a work request",
            event(schemas.of::<RequestNotice>()),
            None,
        ),
        (
            "messages",
            "techlog.{site}.out.message.sent",
            "send",
            "Each message that is sent to the site's output",
            event(schemas.of::<Letter>()),
            None,
        ),
    ];
    let mut document = json!({"asyncapi": "3.0.0", "info": {"title": "Techlog", "version": VERSION}, "defaultContentType": "application/json"});
    for (name, address, action, summary, payload, reply) in channels {
        let parameters: Map<String, Value> =
            address.split(['{', '}']).skip(1).step_by(2).map(|name| (name.into(), json!({}))).collect();
        document["channels"][name] =
            json!({"address": address, "parameters": parameters, "messages": {name: {"payload": payload}}});
        document["operations"][name] =
            json!({"action": action, "summary": summary, "channel": {"$ref": format!("#/channels/{name}")}});
        if let Some(payload) = reply {
            document["channels"][format!("{name}Reply")] =
                json!({"address": null, "messages": {"reply": {"payload": payload}}});
            document["operations"][name]["reply"] =
                json!({"channel": {"$ref": format!("#/channels/{name}Reply")}});
        }
    }
    for (name, details) in OPERATION_DETAILS {
        document["operations"][name]["description"] = details.into();
    }
    document["components"]["schemas"] = schemas.finish().into();
    document
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_kept_contract_is_what_the_types_give() {
        for (name, document) in
            [("openapi.json", openapi()), ("asyncapi.json", asyncapi()), ("schema.json", json_schema())]
        {
            let path = format!("{}/../contract/{name}", env!("CARGO_MANIFEST_DIR"));
            if std::env::var_os("UPDATE_CONTRACT").is_some() {
                std::fs::write(&path, format!("{document:#}\n")).unwrap();
            }
            let kept: Value = serde_json::from_str(&std::fs::read_to_string(&path).unwrap()).unwrap();
            assert!(
                kept == document,
                "{name} has drifted; run `UPDATE_CONTRACT=1 cargo test -p techlog-wire`"
            );
        }
    }

    #[test]
    fn every_command_has_a_schema_with_its_own_fields() {
        let schema = json_schema();
        for name in Command::TYPES {
            assert!(
                schema["$defs"][format!("command.{name}")]["properties"].as_object().unwrap().len() > 4,
                "{name}"
            );
        }
    }
}
