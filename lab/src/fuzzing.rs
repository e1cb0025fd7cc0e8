//! The way in to this crate's parsers for the fuzz targets. Only `fuzz/` builds it.

use std::path::Path;

use serde::Deserialize;
use serde_json::Value;

use crate::launcher::protocol::Request;
use crate::{console, prompt, web};

/// The text and the meaning of each line of a script, or the error as the user would see it.
pub fn read_script(bytes: &[u8]) -> Result<Vec<(String, String)>, String> {
    prompt::meanings(Path::new("script"), bytes)
        .map_err(|error| console::printable(&error.to_string()).into())
}

/// A request to the launcher as it would be sent, if it is understood.
pub fn reread_launcher_request(body: &Value) -> Option<Value> {
    serde_json::to_value(Request::deserialize(body).ok()?).ok()
}

/// Panics if the web server would let in a request that cannot know its token.
pub fn check_web_request(bytes: &[u8]) {
    assert!(!web::admits_stranger(bytes));
}
