use base64::Engine;
use base64::engine::general_purpose::STANDARD as BASE64;
use serde_json::{Value, json};
use stepwell_contract::{Content, Failure, HttpRequest, Result, Security};

use super::{Aws, errors, region_of};
use crate::inspect::inspect;

impl Aws {
    pub async fn secret_value(&self, id: &str, security: &Security) -> Result<String> {
        let mut request = HttpRequest::new("POST", "/");
        request.set_header("content-type", "application/x-amz-json-1.1");
        request.set_header("x-amz-target", "secretsmanager.GetSecretValue");
        request.body = Some(Content::from_bytes(json!({ "SecretId": id }).to_string()));
        let mut response = self.signed("secretsmanager", region_of(id), security, request).await?;
        let answer: Value = serde_json::from_slice(&inspect(&mut response).await?).unwrap_or_default();
        if response.status != 200 {
            let code = answer["__type"].as_str().and_then(|name| name.rsplit('#').next());
            let message = answer["message"].as_str().or(answer["Message"].as_str());
            return Err(errors::from_answer("secretsmanager:GetSecretValue", id, response.status, code, message));
        }
        let binary = || String::from_utf8(BASE64.decode(answer["SecretBinary"].as_str()?).ok()?).ok();
        answer["SecretString"].as_str().map(str::to_owned).or_else(binary).ok_or_else(|| {
            Failure::invalid_config(
                "SecretMalformed",
                format!("the secret {id} is not text; store it as a SecretString"),
            )
        })
    }
}
