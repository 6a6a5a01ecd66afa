//! Pages, the JSON API and access control.
