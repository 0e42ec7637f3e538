use std::collections::HashMap;

use aws_config::Region;
use aws_sdk_deadline::Client;
use aws_sdk_deadline::config::interceptors::BeforeTransmitInterceptorContextMut;
use aws_sdk_deadline::config::{ConfigBag, Intercept, RuntimeComponents};
use aws_sdk_deadline::error::{BoxError, BuildError};
use aws_sdk_deadline::types::{Attachments, JobParameter, ManifestProperties};
use aws_smithy_runtime_api::client::orchestrator::HttpResponse;
use aws_smithy_runtime_api::client::result::SdkError;
use aws_smithy_types::error::metadata::ProvideErrorMetadata;
use serde_json::{Value, json};
use stepwell_contract::Result;

use super::{Sdk, errors};
use crate::aws::queue::{JobRequest, Manifest, Parameter, QueueAccess, RequestAttachments, invalid_request};

impl Parameter {
    fn for_sdk(self) -> JobParameter {
        match self {
            Self::Int(text) => JobParameter::Int(text),
            Self::Float(text) => JobParameter::Float(text),
            Self::String(text) => JobParameter::String(text),
            Self::Path(text) => JobParameter::Path(text),
        }
    }
}

impl RequestAttachments {
    fn for_sdk(self) -> Result<Attachments, BuildError> {
        let properties = |manifest: Manifest| {
            ManifestProperties::builder()
                .root_path(manifest.root_path)
                .root_path_format(manifest.root_path_format.as_str().into())
                .set_output_relative_directories(manifest.output_relative_directories)
                .set_input_manifest_path(manifest.input_manifest_path)
                .set_input_manifest_hash(manifest.input_manifest_hash)
                .build()
        };
        Attachments::builder()
            .set_manifests(Some(self.manifests.into_iter().map(properties).collect::<Result<_, _>>()?))
            .build()
    }
}

/// The SDK puts `management.` before any endpoint's host, and no such name exists for an address.
fn without_prefix_on_address(uri: &str) -> Option<String> {
    let bare = uri.split_once("://management.").map(|(scheme, rest)| format!("{scheme}://{rest}"))?;
    let is_address = !matches!(url::Url::parse(&bare).ok()?.host()?, url::Host::Domain(name) if name != "localhost");
    is_address.then_some(bare)
}

#[derive(Debug)]
struct PlainAddresses;

impl Intercept for PlainAddresses {
    fn name(&self) -> &'static str {
        "PlainAddresses"
    }

    fn modify_before_signing(
        &self,
        context: &mut BeforeTransmitInterceptorContextMut<'_>,
        _: &RuntimeComponents,
        _: &mut ConfigBag,
    ) -> Result<(), BoxError> {
        let request = context.request_mut();
        Ok(without_prefix_on_address(request.uri()).map_or(Ok(()), |uri| request.set_uri(uri))?)
    }
}

impl Sdk {
    async fn call_queue<T, E, F>(&self, queue: &QueueAccess<'_>, action: &str, send: impl Fn(Client) -> F) -> Result<T>
    where
        E: ProvideErrorMetadata + std::error::Error + 'static,
        F: Future<Output = Result<T, SdkError<E, HttpResponse>>>,
    {
        let (region, config) = (self.region(queue.region).await?, self.config().await);
        let resource = &format!("{}/{}", queue.farm_id, queue.queue_id);
        let call = |credentials| {
            let client = self.0.deadline_clients.get(&credentials, &region, || {
                let builder = aws_sdk_deadline::config::Builder::from(config).region(Region::new(region.clone()));
                Client::from_conf(builder.interceptor(PlainAddresses).credentials_provider(credentials.clone()).build())
            });
            let sending = Box::pin(send(client));
            async move { sending.await.map_err(|error| errors::from_sdk(action, resource, &error)) }
        };
        self.with_session(Some(queue.security), call).await
    }

    pub async fn get_queue(&self, queue: &QueueAccess<'_>) -> Result<Option<(String, String)>> {
        let get = |client: Client| client.get_queue().farm_id(queue.farm_id).queue_id(queue.queue_id).send();
        let settings = self.call_queue(queue, "deadline:GetQueue", get).await?.job_attachment_settings;
        Ok(settings.map(|settings| (settings.s3_bucket_name, settings.root_prefix)))
    }

    pub async fn create_job(&self, queue: &QueueAccess<'_>, request: JobRequest) -> Result<String> {
        let attachments = request.attachments.for_sdk().map_err(invalid_request)?;
        let parameters: HashMap<_, _> =
            request.parameters.into_iter().map(|(name, value)| (name, value.for_sdk())).collect();
        let create = |client: Client| {
            client
                .create_job()
                .farm_id(queue.farm_id)
                .queue_id(queue.queue_id)
                .client_token(&request.client_token)
                .template(&request.template)
                .template_type(request.template_type.as_str().into())
                .priority(request.priority)
                .set_parameters(Some(parameters.clone()))
                .attachments(attachments.clone())
                .set_max_retries_per_task(request.max_retries_per_task)
                .set_max_failed_tasks_count(request.max_failed_tasks_count)
                .send()
        };
        Ok(self.call_queue(queue, "deadline:CreateJob", create).await?.job_id)
    }

    pub async fn get_job(&self, queue: &QueueAccess<'_>, job_id: &str) -> Result<Value> {
        let get =
            |client: Client| client.get_job().farm_id(queue.farm_id).queue_id(queue.queue_id).job_id(job_id).send();
        let job = self.call_queue(queue, "deadline:GetJob", get).await?;
        Ok(json!({
            "name": job.name,
            "lifecycleStatus": job.lifecycle_status.as_str(),
            "lifecycleStatusMessage": job.lifecycle_status_message,
            "taskRunStatus": job.task_run_status.as_ref().map(|status| status.as_str()),
        }))
    }
}

#[cfg(test)]
mod tests {
    use super::without_prefix_on_address;

    #[test]
    fn only_an_address_loses_the_host_prefix() {
        for host in ["127.0.0.1:5000", "localhost:5000"] {
            let found = without_prefix_on_address(&format!("http://management.{host}/farms"));
            assert_eq!(found, Some(format!("http://{host}/farms")));
        }
        assert_eq!(without_prefix_on_address("https://management.deadline.eu-west-1.amazonaws.com/farms"), None);
        assert_eq!(without_prefix_on_address("https://management.vpce-1.deadline.example/farms"), None);
    }
}
