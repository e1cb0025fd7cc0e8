//! `dissector`: Wireshark's decoder for all that travels on a cable.
//!
//! Frames are decoded by hand-written Lua. Messages are decoded from a schema that is read off their Rust
//! types, so the dissector always fits the program that printed it.

use argh::FromArgs;
use dumbnet_stack::wire::fabric::Change;
use dumbnet_stack::wire::message::{self, Address, Message, News, Question};
use serde_json::Value;
use serde_reflection::{Registry, Tracer, TracerConfig};

use crate::cli::{Command, Context};
use crate::console;
use crate::error::{OrFail, Result};

/// Print the Wireshark dissector, in Lua.
#[derive(FromArgs)]
#[argh(
    subcommand,
    name = "dissector",
    example = "dumbnet dissector > dumbnet.lua && wireshark -X lua_script:dumbnet.lua capture.pcapng"
)]
pub(crate) struct Dissector {}

impl Command for Dissector {
    fn run(self, _: &Context) -> Result<()> {
        let schema = serde_json::to_value(schema().or_cannot("describe the messages")?)
            .or_cannot("write the schema")?;
        let types = schema
            .as_object()
            .into_iter()
            .flatten()
            .map(|(name, format)| format!("  {name} = {},\n", lua(format)));
        let definitions = format!(
            "local VERSION = {}\nlocal SCHEMA = {{\n{}}}",
            message::VERSION,
            types.collect::<String>()
        );
        console::write(include_str!("dumbnet.lua").replace("-- DEFINITIONS", &definitions).as_bytes());
        Ok(())
    }
}

fn schema() -> serde_reflection::Result<Registry> {
    // The tracer makes a value of each type, and 0 is not a port.
    let mut tracer = Tracer::new(TracerConfig::default().default_u8_value(1));
    // Each enum that a message can hold needs a line here, or only its first variant is seen.
    tracer.trace_simple_type::<Question>()?;
    tracer.trace_simple_type::<Address>()?;
    tracer.trace_simple_type::<Change>()?;
    tracer.trace_simple_type::<News>()?;
    tracer.trace_simple_type::<Message>()?;
    tracer.registry()
}

/// A Lua literal. The schema's strings are all identifiers or numbers, which both languages quote alike.
fn lua(value: &Value) -> String {
    let items: Vec<_> = match value {
        Value::Array(items) => items.iter().map(lua).collect(),
        Value::Object(fields) => {
            fields.iter().map(|(key, value)| format!("[\"{key}\"] = {}", lua(value))).collect()
        }
        scalar => return scalar.to_string(),
    };
    format!("{{{}}}", items.join(", "))
}

#[cfg(test)]
mod tests {
    #[test]
    fn every_enum_in_a_message_is_traced() {
        assert!(super::schema().unwrap().contains_key("PathGraph"));
    }
}
