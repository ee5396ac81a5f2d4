//! TLS in both directions. Each side must show a certificate that the configured CA has signed.

use std::fmt::Display;
use std::io;
use std::path::Path;
use std::sync::Arc;

use rustls::client::danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier};
use rustls::client::{WebPkiServerVerifier, verify_server_name};
use rustls::crypto::{CryptoProvider, ring};
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer, ServerName, UnixTime};
use rustls::server::{ParsedCertificate, WebPkiClientVerifier};
use rustls::{
    CertificateError, ClientConfig, CommonState, DigitallySignedStruct, Error, RootCertStore,
    ServerConfig, SignatureScheme,
};
use tokio_rustls::{TlsAcceptor, TlsConnector};
use troupe_config::SslSettings;

/// Read anew for each connection, so that renewed files take effect without a reload.
pub struct Credentials {
    chain: Vec<CertificateDer<'static>>,
    key: PrivateKeyDer<'static>,
    authorities: Arc<RootCertStore>,
}

fn unusable(key: &str, path: &Path, why: impl Display) -> io::Error {
    io::Error::other(format!("cannot use ssl.{key} {path:?}: {why}"))
}

fn certificates(key: &str, path: &Path) -> io::Result<Vec<CertificateDer<'static>>> {
    let all = CertificateDer::pem_file_iter(path).and_then(Iterator::collect::<Result<Vec<_>, _>>);
    match all.map_err(|error| unusable(key, path, error))? {
        all if all.is_empty() => Err(unusable(key, path, "it holds no PEM certificate")),
        all => Ok(all),
    }
}

#[allow(deprecated, reason = "the alternative with post-quantum algorithms is a large C build")]
fn provider() -> Arc<CryptoProvider> {
    Arc::new(ring::default_provider())
}

fn mismatched(error: Error) -> io::Error {
    io::Error::other(format!("cannot use ssl.private_key with ssl.certificate: {error}"))
}

impl Credentials {
    pub fn read(files: Option<&SslSettings>) -> io::Result<Self> {
        let files = files.ok_or_else(|| io::Error::other("there is no [ssl] table"))?;
        let mut authorities = RootCertStore::empty();
        for authority in certificates("ca_cert", &files.ca_cert)? {
            authorities
                .add(authority)
                .map_err(|error| unusable("ca_cert", &files.ca_cert, error))?;
        }
        Ok(Self {
            chain: certificates("certificate", &files.certificate)?,
            key: PrivateKeyDer::from_pem_file(&files.private_key)
                .map_err(|error| unusable("private_key", &files.private_key, error))?,
            authorities: Arc::new(authorities),
        })
    }

    pub fn connector(self) -> io::Result<TlsConnector> {
        let verifier =
            WebPkiServerVerifier::builder_with_provider(self.authorities, provider()).build();
        let verifier = Arc::new(AnyName(verifier.map_err(io::Error::other)?));
        let config = ClientConfig::builder_with_provider(provider())
            .with_safe_default_protocol_versions()
            .map_err(io::Error::other)?
            .dangerous()
            .with_custom_certificate_verifier(verifier);
        let config = config.with_client_auth_cert(self.chain, self.key).map_err(mismatched)?;
        Ok(Arc::new(config).into())
    }

    pub fn acceptor(self) -> io::Result<TlsAcceptor> {
        let verifier =
            WebPkiClientVerifier::builder_with_provider(self.authorities, provider()).build();
        let config = ServerConfig::builder_with_provider(provider())
            .with_safe_default_protocol_versions()
            .map_err(io::Error::other)?
            .with_client_cert_verifier(verifier.map_err(io::Error::other)?);
        let mut config = config.with_single_cert(self.chain, self.key).map_err(mismatched)?;
        // This configuration serves one connection, so no ticket could ever be redeemed.
        config.send_tls13_tickets = 0;
        Ok(Arc::new(config).into())
    }
}

/// Fails unless the peer's certificate, whose chain the handshake has checked, is for one of the
/// configured names.
pub fn check_name(connection: &CommonState, ssl: Option<&SslSettings>) -> io::Result<()> {
    let names = ssl.map_or(&[][..], |ssl| &ssl.controller_names);
    let leaf = connection.peer_certificates().and_then(<[_]>::first);
    let leaf = leaf.and_then(|leaf| ParsedCertificate::try_from(leaf).ok());
    let is_for = |name: &String| {
        let name = ServerName::try_from(name.as_str()).ok();
        leaf.as_ref().zip(name).is_some_and(|(leaf, name)| verify_server_name(leaf, &name).is_ok())
    };
    if names.is_empty() || names.iter().any(is_for) {
        return Ok(());
    }
    Err(io::Error::other(format!(
        "the peer's certificate has none of ssl.controller_names {names:?} as a subjectAltName"
    )))
}

/// Checks everything but the name: controllers' certificates, such as those that `ovs-pki` makes,
/// name no address. [`check_name`] looks for the configured names instead.
#[derive(Debug)]
struct AnyName(Arc<WebPkiServerVerifier>);

impl ServerCertVerifier for AnyName {
    fn verify_server_cert(
        &self,
        leaf: &CertificateDer<'_>,
        intermediates: &[CertificateDer<'_>],
        name: &ServerName<'_>,
        ocsp: &[u8],
        now: UnixTime,
    ) -> Result<ServerCertVerified, Error> {
        match self.0.verify_server_cert(leaf, intermediates, name, ocsp, now) {
            // The name is checked last, once the chain is known to be good.
            Err(Error::InvalidCertificate(
                CertificateError::NotValidForName | CertificateError::NotValidForNameContext { .. },
            )) => Ok(ServerCertVerified::assertion()),
            verdict => verdict,
        }
    }

    fn verify_tls12_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        self.0.verify_tls12_signature(message, certificate, signature)
    }

    fn verify_tls13_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        self.0.verify_tls13_signature(message, certificate, signature)
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        self.0.supported_verify_schemes()
    }
}
