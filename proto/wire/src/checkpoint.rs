//! A checkpoint: the head of the chain, signed with the site's Ed25519 key, to be kept elsewhere.

use ed25519_dalek::{Signature, Signer, SigningKey, VerifyingKey};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use techlog_model::Time;

#[derive(Clone, Debug, Serialize, Deserialize, JsonSchema)]
pub struct Checkpoint {
    pub site: String,
    pub position: u64,
    pub head: String,
    pub signed_at: Time,
    /// In hex. A verifier must get this from the site by another way, not from here.
    pub public_key: String,
    pub signature: String,
}

impl Checkpoint {
    fn statement(&self) -> String {
        format!("techlog checkpoint 1\n{}\n{}\n{}\n{}\n", self.site, self.position, self.head, self.signed_at)
    }

    pub fn sign(seed: &[u8; 32], site: &str, position: u64, head: &str, signed_at: Time) -> Checkpoint {
        let key = SigningKey::from_bytes(seed);
        let public_key = hex::encode(key.verifying_key());
        let unsigned = Checkpoint {
            site: site.into(),
            position,
            head: head.into(),
            signed_at,
            public_key,
            signature: String::new(),
        };
        Checkpoint {
            signature: hex::encode(key.sign(unsigned.statement().as_bytes()).to_bytes()),
            ..unsigned
        }
    }

    pub fn verify(&self, public_key: &str) -> Result<(), &'static str> {
        let key =
            hex::decode(public_key.trim()).ok().and_then(|bytes| VerifyingKey::try_from(&bytes[..]).ok());
        let key = key.ok_or("the public key is not 64 hex digits of an Ed25519 key")?;
        let signature =
            hex::decode(&self.signature).ok().and_then(|bytes| Signature::from_slice(&bytes).ok());
        let good = signature
            .is_some_and(|signature| key.verify_strict(self.statement().as_bytes(), &signature).is_ok());
        good.then_some(()).ok_or("the checkpoint was not signed by this key, or has been changed")
    }
}
