//! Listens to the devices on our own broker: puts in the inbox what an input covers, and counts the rest.

use techlog_broker::ConfirmError;

use crate::Engine;

impl Engine {
    /// Returns once the broker has the subscriptions. The caller must then run the future that it gives,
    /// which never ends.
    pub async fn listen_to_devices(&self) -> Result<impl Future<Output = ()> + use<>, ConfirmError> {
        let (engine, options) = (self.clone(), &self.shared.options);
        let filters = if options.read_only { Vec::new() } else { options.inputs.device_filters() };
        let mut listener = self.link().listen_to_devices(&filters).await?;
        Ok(async move {
            loop {
                let message = listener.next().await;
                if engine.shared.inputs.receiver(&message.subject, &message.payload, engine.now()).is_some() {
                    engine.link().capture(&message).await;
                }
            }
        })
    }
}
