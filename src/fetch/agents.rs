//! The shared ureq agents, which pool connections, and the root certificates that they trust.

use std::sync::{Arc, OnceLock};

use ureq::Agent;
use ureq::tls::{Certificate, RootCerts, TlsConfig};
use ureq::unversioned::resolver::DefaultResolver;
use ureq::unversioned::transport::{
    Buffers, ConnectionDetails, Connector, DefaultConnector, NextTimeout, Transport,
};

use crate::base::{Error, Result};

const CERTIFICATE_ENV_VARS: [&str; 2] = ["SSL_CERT_FILE", "SSL_CERT_DIR"];

/// Selects one of the shared agents.
#[derive(Clone, Copy)]
pub struct AgentOptions {
    /// True if the server or the proxy uses TLS. Certificates are loaded only for such an agent.
    pub uses_tls: bool,
    /// If true, a request for `PROXY/http://host/path` reaches the proxy as a request for
    /// `http://host/path`.
    pub uses_forward_proxy: bool,
}

/// Returns the shared agent for these options, building it on first use.
#[allow(
    deprecated,
    reason = "rustls prefers aws-lc, which takes minutes to build and is not ported to Haiku"
)]
pub fn shared_agent(options: AgentOptions) -> Result<&'static Agent> {
    static AGENTS: [OnceLock<Result<Agent>>; 4] = [const { OnceLock::new() }; 4];
    let AgentOptions { uses_tls, uses_forward_proxy } = options;
    let build_agent = || {
        let roots = if uses_tls { load_root_certificates()? } else { Vec::new() };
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
        Ok(if uses_forward_proxy {
            let connector = DefaultConnector::new().chain(ForwardProxyAdapter(()));
            Agent::with_parts(config, connector, DefaultResolver::default())
        } else {
            config.into()
        })
    };
    AGENTS[2 * usize::from(uses_tls) + usize::from(uses_forward_proxy)]
        .get_or_init(build_agent)
        .as_ref()
        .map_err(Error::clone)
}

/// Loads the system's root certificates, or those that `SSL_CERT_FILE` or `SSL_CERT_DIR` names. If
/// the system has none, falls back on the bundled ones. A variable that yields none is an error.
fn load_root_certificates() -> Result<Vec<Certificate<'static>>> {
    let is_set = |name: &&str| std::env::var_os(name).is_some_and(|value| !value.is_empty());
    let configured_var = CERTIFICATE_ENV_VARS.into_iter().find(is_set);
    let native = rustls_native_certs::load_native_certs();
    if let Some(variable) = configured_var
        && native.certs.is_empty()
    {
        let cause =
            native.errors.first().map_or("it contains no certificate".into(), ToString::to_string);
        return Err(Error::invalid(cause).context(variable));
    }
    // Windows adds a root to its store only when one of its own programs first needs it.
    let needs_bundled = native.certs.is_empty() || cfg!(windows) && configured_var.is_none();
    let bundled = if needs_bundled { webpki_root_certs::TLS_SERVER_ROOT_CERTS } else { &[] };
    Ok(native
        .certs
        .iter()
        .chain(bundled)
        .map(|der| Certificate::from_der(der).to_owned())
        .collect())
}

/// Rewrites `GET /http://...` to `GET http://...`, the form that a forward proxy expects. ureq only
/// writes a path in the request line, so the URL is passed as a path and its slash is removed here.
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
