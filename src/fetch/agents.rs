//! ureq's agents, which hold the connections, and the certificates that they trust.

use std::sync::{Arc, OnceLock};

use ureq::Agent;
use ureq::tls::{Certificate, RootCerts, TlsConfig};
use ureq::unversioned::resolver::DefaultResolver;
use ureq::unversioned::transport::{
    Buffers, ConnectionDetails, Connector, DefaultConnector, NextTimeout, Transport,
};

use crate::base::{Error, Result};

const CERTIFICATE_ENV_VARS: [&str; 2] = ["SSL_CERT_FILE", "SSL_CERT_DIR"];

/// The store is read only once a request needs it. With `forwards`, a request for
/// `PROXY/http://host/path` reaches the proxy as one for `http://host/path`.
#[allow(
    deprecated,
    reason = "rustls prefers aws-lc, which takes minutes to build and is not ported to Haiku"
)]
pub fn shared_agent(is_secure: bool, forwards: bool) -> Result<&'static Agent> {
    static AGENTS: [OnceLock<Result<Agent>>; 4] = [const { OnceLock::new() }; 4];
    let make = || {
        let roots = if is_secure { load_root_certificates()? } else { Vec::new() };
        let tls = TlsConfig::builder()
            .unversioned_rustls_crypto_provider(Arc::new(rustls::crypto::ring::default_provider()))
            .root_certs(RootCerts::new_with_certs(&roots));
        let config = Agent::config_builder()
            .user_agent(concat!("pawl/", env!("CARGO_PKG_VERSION")))
            .http_status_as_error(false)
            .max_redirects(0)
            .max_redirects_will_error(false)
            .proxy(None)
            .tls_config(tls.build())
            .build();
        Ok(match forwards {
            true => Agent::with_parts(
                config,
                DefaultConnector::new().chain(ForwardProxyAdapter(())),
                DefaultResolver::default(),
            ),
            false => config.into(),
        })
    };
    AGENTS[2 * usize::from(is_secure) + usize::from(forwards)]
        .get_or_init(make)
        .as_ref()
        .map_err(Error::clone)
}

fn load_root_certificates() -> Result<Vec<Certificate<'static>>> {
    let is_set = |name: &&str| std::env::var_os(name).is_some_and(|value| !value.is_empty());
    let named = CERTIFICATE_ENV_VARS.into_iter().find(is_set);
    let found = rustls_native_certs::load_native_certs();
    if let Some(variable) = named.filter(|_| found.certs.is_empty()) {
        let cause =
            found.errors.first().map_or("it holds no certificate".into(), ToString::to_string);
        return Err(Error::invalid(cause).context(variable));
    }
    // Windows fetches a root into its store only when its own programs first meet it.
    let wants_bundled = found.certs.is_empty() || cfg!(windows) && named.is_none();
    let bundled = webpki_root_certs::TLS_SERVER_ROOT_CERTS.iter().filter(|_| wants_bundled);
    Ok(found.certs.iter().chain(bundled).map(|der| Certificate::from_der(der).to_owned()).collect())
}

/// ureq writes only a path in the request line, so the address travels as one, and loses its slash here.
#[derive(Debug)]
struct ForwardProxyAdapter<T>(T);

impl<T: Transport> Connector<T> for ForwardProxyAdapter<()> {
    type Out = ForwardProxyAdapter<T>;

    fn connect(
        &self,
        _: &ConnectionDetails<'_>,
        chained: Option<T>,
    ) -> Result<Option<Self::Out>, ureq::Error> {
        Ok(chained.map(ForwardProxyAdapter))
    }
}

impl<T: Transport> Transport for ForwardProxyAdapter<T> {
    fn buffers(&mut self) -> &mut dyn Buffers {
        self.0.buffers()
    }

    fn transmit_output(
        &mut self,
        mut amount: usize,
        timeout: NextTimeout,
    ) -> Result<(), ureq::Error> {
        let output = &mut self.0.buffers().output()[..amount];
        let slash = "GET ".len();
        if output.starts_with(b"GET /http://") {
            output.copy_within(slash + 1.., slash);
            amount -= 1;
        }
        self.0.transmit_output(amount, timeout)
    }

    fn await_input(&mut self, timeout: NextTimeout) -> Result<bool, ureq::Error> {
        self.0.await_input(timeout)
    }

    fn is_open(&mut self) -> bool {
        self.0.is_open()
    }

    fn is_tls(&self) -> bool {
        self.0.is_tls()
    }
}
