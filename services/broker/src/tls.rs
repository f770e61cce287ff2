//! The client's side of TLS, for NATS and MQTT alike.

use std::io;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use rustls::{CertificateError, ClientConfig, RootCertStore};

/// They are read at each connection, so that a renewed certificate needs no restart.
#[derive(Clone, Default)]
pub struct TlsFiles {
    /// The authority that signed the server's certificate. The default is the system's authorities.
    pub authority: Option<PathBuf>,
    /// Our certificate, and its key.
    pub identity: Option<(PathBuf, PathBuf)>,
}

impl TlsFiles {
    pub(crate) fn are_given(&self) -> bool {
        self.authority.is_some() || self.identity.is_some()
    }

    pub(crate) fn config(&self) -> io::Result<Arc<ClientConfig>> {
        let mut roots = RootCertStore::empty();
        roots.add_parsable_certificates(match &self.authority {
            Some(path) => certificates(path)?,
            None => rustls_native_certs::load_native_certs().certs,
        });
        #[expect(deprecated, reason = "only because ring has no post-quantum key exchange")]
        let builder = ClientConfig::builder().with_root_certificates(roots);
        Ok(Arc::new(match &self.identity {
            Some((chain, key)) => {
                let key = PrivateKeyDer::from_pem_file(key).map_err(|error| unreadable(key, error))?;
                builder.with_client_auth_cert(certificates(chain)?, key).map_err(io::Error::other)?
            }
            None => builder.with_no_client_auth(),
        }))
    }
}

/// Why a handshake failed with a server that is running, and so need not be started.
#[derive(Clone, Copy, Debug, PartialEq, thiserror::Error)]
pub enum TlsFault {
    #[error("its certificate is marked as an authority's, which a server's may not be")]
    AuthorityAsServer,
    #[error("its certificate is not signed by a trusted authority")]
    UnknownIssuer,
    #[error("its certificate is not for that name")]
    WrongName,
    #[error("its certificate has expired, or is not valid yet")]
    OutOfDate,
    #[error("it does not speak TLS")]
    NotTls,
}

impl TlsFault {
    /// Looks among the error's causes.
    pub fn behind(error: &(dyn std::error::Error + 'static)) -> Option<TlsFault> {
        use CertificateError::*;
        // The `source` of an I/O error passes over the error that it wraps.
        let mut causes =
            std::iter::successors(Some(error), |&cause| match cause.downcast_ref::<io::Error>() {
                Some(wrapper) => wrapper.get_ref().map(|wrapped| wrapped as _),
                None => cause.source(),
            });
        let fault = match causes.find_map(|cause| cause.downcast_ref::<rustls::Error>())? {
            rustls::Error::InvalidMessage(_) => return Some(TlsFault::NotTls),
            rustls::Error::InvalidCertificate(fault) => fault,
            _ => return None,
        };
        match fault {
            UnknownIssuer | BadSignature => Some(TlsFault::UnknownIssuer),
            NotValidForName | NotValidForNameContext { .. } => Some(TlsFault::WrongName),
            Expired | ExpiredContext { .. } | NotValidYet | NotValidYetContext { .. } => {
                Some(TlsFault::OutOfDate)
            }
            // rustls has no variant for this, and does not export the type that has one.
            Other(other) if format!("{other:?}").contains("CaUsedAsEndEntity") => {
                Some(TlsFault::AuthorityAsServer)
            }
            _ => None,
        }
    }

    /// `ca_setting` is the flag or key that names an authority to trust.
    pub fn remedy(self, ca_setting: &str) -> String {
        match self {
            TlsFault::AuthorityAsServer => {
                "make the certificate again with `-addext basicConstraints=critical,CA:FALSE`".into()
            }
            TlsFault::UnknownIssuer => {
                format!("give {ca_setting} the authority's certificate, or the server's own if it is self-signed")
            }
            TlsFault::WrongName => {
                "call it by a name in the certificate's subjectAltName, or make a certificate that has this one".into()
            }
            TlsFault::OutOfDate => "renew the certificate and restart the server, or set this machine's clock".into(),
            TlsFault::NotTls => "check the port, or use the address without TLS".into(),
        }
    }
}

fn certificates(path: &Path) -> io::Result<Vec<CertificateDer<'static>>> {
    let found: Result<Vec<_>, _> = CertificateDer::pem_file_iter(path).and_then(Iterator::collect);
    let found = found.map_err(|error| unreadable(path, error))?;
    if found.is_empty() { Err(unreadable(path, "it holds no certificate in PEM")) } else { Ok(found) }
}

fn unreadable(path: &Path, cause: impl std::fmt::Display) -> io::Error {
    io::Error::other(format!("cannot read {}: {cause}", path.display()))
}
