//! `/api/v1/uploads` and `partial-uploads`: sending a file, and asking what became of it.

use crash::{BadModuleBase, Channel, CrashId, Fields, UploadId, UploadState};
use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use crate::corrections::{CorrectionView, UploadLabels};

/// The query in which a sender describes a file.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::IntoParams))]
pub struct UploadParams {
    /// The file's name.
    pub name: Option<String>,
    pub product: Option<String>,
    pub version: Option<String>,
    pub customer: Option<String>,
    /// The support case.
    pub case: Option<String>,
    /// Identifies the installation that crashed.
    pub install_id: Option<String>,
    /// Where modules were loaded, for a list of bare addresses: `NAME@0xBASE`, separated by commas.
    pub module: Option<String>,
    /// Nobody is waiting for the answer, so other uploads may go first.
    pub call_home: Option<bool>,
    /// The process hung, so a dump of its threads counts even if it shows no deadlock.
    pub hang: Option<bool>,
}

impl UploadParams {
    /// Annotations and attachments have no place in a query, and are left out.
    pub fn new(fields: Fields, channel: Channel) -> Self {
        let hang = fields.hang.then_some(true);
        let Fields { name, product, version, customer, case, install_id, modules, .. } = fields;
        let modules: Vec<_> = modules.iter().map(ToString::to_string).collect();
        let module = (!modules.is_empty()).then(|| modules.join(","));
        let call_home = (channel == Channel::CallHome).then_some(true);
        Self {
            name: Some(name),
            product,
            version,
            customer,
            case,
            install_id,
            module,
            call_home,
            hang,
        }
    }

    /// How the file counts as having arrived.
    pub fn channel(&self) -> Channel {
        if self.call_home == Some(true) { Channel::CallHome } else { Channel::Upload }
    }

    /// Fails if `module` is malformed.
    pub fn into_fields(self) -> Result<Fields, BadModuleBase> {
        let Self { name, product, version, customer, case, install_id, module, hang, .. } = self;
        let modules = module.iter().flat_map(|list| list.split([',', '\n']));
        let modules = modules.filter(|text| !text.trim().is_empty()).map(str::parse);
        let modules = modules.collect::<Result<_, _>>()?;
        let named = Fields { hang: hang == Some(true), ..Fields::named(name.unwrap_or_default()) };
        Ok(Fields { product, version, customer, case, install_id, modules, ..named })
    }
}

// The answer to a file that was sent whole.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
pub struct Accepted {
    #[cfg_attr(feature = "openapi", schema(value_type = String))]
    pub id: UploadId,
    /// The labels that it has now, if it was sent before and has been corrected since.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub corrected: Option<UploadLabels>,
}

/// The query that narrows a list of uploads, beside the [`Filter`](crate::Filter).
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::IntoParams))]
#[cfg_attr(feature = "openapi", into_params(parameter_in = Query))]
pub struct UploadChoice {
    /// `queued`, `done` or `failed`.
    #[cfg_attr(feature = "openapi", param(value_type = Option<String>))]
    pub state: Option<UploadState>,
}

// What became of an upload.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::ToSchema))]
pub struct UploadView {
    #[cfg_attr(feature = "openapi", schema(value_type = String))]
    pub id: UploadId,
    pub name: String,
    /// `queued`, `done` or `failed`.
    #[cfg_attr(feature = "openapi", schema(value_type = String))]
    pub state: UploadState,
    /// Why it failed, or which parts of it could not be read.
    pub error: Option<String>,
    #[cfg_attr(feature = "openapi", schema(value_type = Vec<String>))]
    pub crashes: Vec<CrashId>,
    // An older server sends none of what follows.
    pub customer: Option<String>,
    pub case: Option<String>,
    pub product: Option<String>,
    pub version: Option<String>,
    #[serde(default)]
    pub size: u64,
    #[cfg_attr(feature = "openapi", schema(value_type = Option<String>, format = DateTime))]
    pub received_at: Option<Timestamp>,
    /// Who changed its labels, oldest first.
    #[serde(default)]
    pub history: Vec<CorrectionView>,
    /// It has the threads of a live process with no sign of trouble, which are no crash.
    #[serde(default)]
    pub has_threads: bool,
}

impl UploadView {
    pub fn labels(&self) -> UploadLabels {
        let [customer, case, product, version] =
            [&self.customer, &self.case, &self.product, &self.version].map(Clone::clone);
        UploadLabels { customer, case, product, version }
    }
}

/// The query that asks about a file that is sent in parts.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::IntoParams))]
pub struct FinishParams {
    /// The size of the whole file.
    pub size: u64,
}

/// The query that comes with one part.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[cfg_attr(feature = "openapi", derive(utoipa::IntoParams))]
pub struct PartParams {
    /// Where the part lies in the file. One that does not start at `received` is ignored.
    pub start: u64,
}

/// How much the server has of a file that is sent in parts.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(untagged)]
pub enum Receipt {
    /// All of it, and it is now an upload.
    Accepted { id: UploadId },
    /// The first so many bytes.
    Partial { received: u64 },
}
