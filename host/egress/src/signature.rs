//! Signs a body with a key that the guest knows only by its token.

use base64::Engine;
use base64::engine::general_purpose::STANDARD as BASE64;
use futures::TryStreamExt;
use ring::hmac;
use stepwell_contract::{Content, Encoding, Failure, HttpRequest, Result, Signature};

use crate::step::Swaps;

fn key_of(signature: &Signature, swaps: &Swaps) -> Result<hmac::Key> {
    let text = swaps.apply(&signature.key, str::to_owned);
    let encoded = text.strip_prefix("whsec_").unwrap_or(&text);
    let (bytes, cause) = match signature.key_encoding {
        None => (Some(text.as_bytes().to_vec()), "is empty"),
        Some(Encoding::Hex) => (hex::decode(encoded).ok(), "is not hex"),
        Some(Encoding::Base64) => (BASE64.decode(encoded).ok(), "is not base64"),
    };
    let unfit = || Failure::invalid_config("SecretMalformed", format!("the signing key {cause}; correct the secret"));
    Ok(hmac::Key::new(hmac::HMAC_SHA256, &bytes.filter(|bytes| !bytes.is_empty()).ok_or_else(unfit)?))
}

/// Sets the header, if the request asks for one. The body must be final.
pub(crate) async fn add_to(request: &mut HttpRequest, swaps: &Swaps) -> Result<()> {
    let Some(signature) = request.signature.take() else { return Ok(()) };
    let body = request.body.as_ref().map_or(Some(Content::default()), Content::try_clone).ok_or_else(|| {
        Failure::other(
            "SigningFailed",
            "a body that can be read only once cannot be signed; send bytes or a whole file",
        )
    })?;
    let mut context = hmac::Context::with_key(&key_of(&signature, swaps)?);
    context.update(signature.signed_prefix.as_bytes());
    let mut chunks = body.into_chunks();
    while let Some(chunk) = chunks.try_next().await? {
        context.update(&chunk);
    }
    let text = match signature.encoding {
        Encoding::Hex => hex::encode(context.sign()),
        Encoding::Base64 => BASE64.encode(context.sign()),
    };
    request.set_header(&signature.header, signature.header_prefix + &text);
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    async fn header(key: &str, key_encoding: Option<Encoding>) -> Result<String> {
        let mut request = HttpRequest::new("POST", "https://hooks.example");
        request.body = Some(Content::from_bytes("for nothing?"));
        request.signature = Some(Signature {
            header: "X-Signature".into(),
            key: "token".into(),
            key_encoding,
            signed_prefix: "what do ya want ".into(),
            header_prefix: "sha256=".into(),
            encoding: Encoding::Hex,
        });
        add_to(&mut request, &Swaps(vec![("token".into(), key.into())])).await?;
        Ok(request.header("x-signature").unwrap().to_owned())
    }

    #[tokio::test]
    async fn each_spelling_of_the_key_gives_the_second_vector_of_rfc_4231() {
        for (key, encoding) in
            [("Jefe", None), ("4a656665", Some(Encoding::Hex)), ("whsec_SmVmZQ==", Some(Encoding::Base64))]
        {
            let expected = "sha256=5bdcc146bf60754e6a042426089575c75a003f089d2739839dec58b964ec3843";
            assert_eq!(header(key, encoding).await.unwrap(), expected);
        }
    }

    #[tokio::test]
    async fn a_key_that_cannot_be_read_is_not_quoted() {
        let failure = header("not base64!", Some(Encoding::Base64)).await.unwrap_err();
        assert_eq!(failure.message, "the signing key is not base64; correct the secret");
        assert_eq!(header("", None).await.unwrap_err().code, "SecretMalformed");
    }
}
