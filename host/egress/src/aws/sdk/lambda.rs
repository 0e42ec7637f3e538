use aws_config::Region;
use aws_sdk_lambda::primitives::Blob;
use aws_sdk_lambda::types::InvocationType;
use bytes::Bytes;
use stepwell_contract::{LambdaAnswer, Result, Security};

use super::{Sdk, errors};

impl Sdk {
    pub async fn invoke(
        &self,
        security: &Security,
        region: Option<&str>,
        function: &str,
        payload: Bytes,
        wait: bool,
    ) -> Result<LambdaAnswer> {
        let (region, config) = (self.region(region).await?, self.config().await);
        let invoke = |credentials| {
            let client = self.0.lambda_clients.get(&credentials, &region, || {
                let builder = aws_sdk_lambda::config::Builder::from(config).region(Region::new(region.clone()));
                let builder = builder.http_client(super::transport::patient_client(&self.0.transport));
                aws_sdk_lambda::Client::from_conf(builder.credentials_provider(credentials.clone()).build())
            });
            let invocation_type = if wait { InvocationType::RequestResponse } else { InvocationType::Event };
            let call = client
                .invoke()
                .function_name(function)
                .invocation_type(invocation_type)
                .payload(Blob::new(payload.to_vec()));
            async move { call.send().await.map_err(|error| errors::from_sdk("lambda:InvokeFunction", function, &error)) }
        };
        let answer = self.with_session(Some(security), invoke).await?;
        Ok(LambdaAnswer {
            status: answer.status_code.try_into().unwrap_or_default(),
            function_error: answer.function_error,
            payload: answer.payload.map(Blob::into_inner).unwrap_or_default().into(),
        })
    }
}
