//! The only way to add a route, so that each one states who may call it.

use axum::Router;
use axum::middleware::from_fn_with_state;
use axum::routing::MethodRouter;
use utoipa::openapi::security::{Http, HttpAuthScheme, SecurityRequirement, SecurityScheme};
use utoipa::openapi::{Info, OpenApi};
use utoipa_axum::router::{OpenApiRouter, UtoipaMethodRouter};

use crate::App;
use crate::access::{Role, require};

const SCHEME: &str = "token";

#[derive(Default)]
pub struct Routes(OpenApiRouter<App>);

impl Routes {
    /// Adds what `routes!(handler)` gives. The OpenAPI document lists it, with its role.
    pub fn api(self, role: Role, (schemas, mut paths, handler): UtoipaMethodRouter<App>) -> Self {
        for item in paths.paths.values_mut() {
            let operations =
                [&mut item.get, &mut item.post, &mut item.put, &mut item.patch, &mut item.delete];
            for operation in operations.into_iter().flatten() {
                operation.security = Some(vec![SecurityRequirement::new(SCHEME, [role.as_str()])]);
            }
        }
        Self(self.0.routes((schemas, paths, guarded(role, handler))))
    }

    /// Adds a page, or a route of another tool's protocol.
    pub fn route(self, role: Role, path: &str, handler: MethodRouter<App>) -> Self {
        self.public(path, guarded(role, handler))
    }

    /// Adds a route that anyone may call.
    pub fn public(self, path: &str, handler: MethodRouter<App>) -> Self {
        Self(self.0.route(path, handler))
    }

    pub fn merge(self, other: Self) -> Self {
        Self(self.0.merge(other.0))
    }

    pub fn finish(self) -> (Router<App>, OpenApi) {
        let (router, mut document) = self.0.split_for_parts();
        document.info = Info::new("stackhasher", env!("CARGO_PKG_VERSION"));
        document.info.description = Some(
            "Errors are `{\"error\": \"what is wrong and what to do\"}` with a fitting status. \
             Each operation's security entry names the role that it needs."
                .to_owned(),
        );
        let bearer = SecurityScheme::Http(Http::new(HttpAuthScheme::Bearer));
        document.components.get_or_insert_default().add_security_scheme(SCHEME, bearer);
        (router, document)
    }
}

fn guarded(role: Role, handler: MethodRouter<App>) -> MethodRouter<App> {
    handler.route_layer(from_fn_with_state(role, require))
}
