//! Inputs that are told apart by their time stamps, and reports with attachments.

use reqwest::Method;
use reqwest::blocking::RequestBuilder;

use super::{Server, fixture_bytes};

/// A logged exception. Each `bug` has a bucket and the component `com.example.BUG`, and each
/// `serial` has a minute of its own. Its frame `BUGDispatcher.deliver` lies below the signature.
pub fn logged_trace(bug: &str, serial: usize, message: &str) -> Vec<u8> {
    const MARCH_2025: i64 = 1_740_787_200;
    let time = jiff::Timestamp::from_second(MARCH_2025 + 60 * serial as i64).unwrap();
    format!(
        "{} SEVERE a job failed\n\
         java.lang.IllegalStateException: {message}\n\
         \tat com.example.{bug}.Store.take(Store.java:31)\n\
         \tat com.example.{bug}.Service.handle(Service.java:12)\n\
         \tat com.example.{bug}.Worker.work(Worker.java:48)\n\
         \tat com.example.{bug}.{bug}Dispatcher.deliver(Dispatcher.java:7)\n\n",
        time.strftime("%Y-%m-%d %H:%M:%S")
    )
    .into_bytes()
}

/// A real dump, as if its process had died `serial` hours earlier.
pub fn dated_dump(serial: usize) -> Vec<u8> {
    let mut dump = fixture_bytes("crashes/linux-4.3.0-null-write.dmp");
    let time: &mut [u8; 4] = (&mut dump[20..24]).try_into().unwrap();
    *time = (u32::from_le_bytes(*time) - 3600 * serial as u32).to_le_bytes();
    dump
}

/// A picture, which no parser reads.
pub fn unreadable(text: &str) -> Vec<u8> {
    [b"\x89PNG\r\n\x1a\n\0\0\0\0", text.as_bytes()].concat()
}

impl Server {
    /// A request to `/submit`, which is answered with the upload's id. Files are a name and bytes.
    pub fn report(
        &self,
        query: &str,
        dump: (&str, &[u8]),
        attachment: (&str, &[u8]),
    ) -> RequestBuilder {
        const BOUNDARY: &str = "Zq3vT8kLw0aYc5NxR7uEh2GdJ9mPs4Bf";
        let mut form = Vec::new();
        for (part, (name, bytes)) in [("upload_file_minidump", dump), (attachment.0, attachment)] {
            let head = format!(
                "--{BOUNDARY}\r\nContent-Disposition: form-data; name=\"{part}\"; \
                 filename=\"{name}\"\r\nContent-Type: application/octet-stream\r\n\r\n"
            );
            form.extend([head.as_bytes(), bytes, b"\r\n"].concat());
        }
        form.extend(format!("--{BOUNDARY}--\r\n").bytes());
        let request = self.request(Method::POST, &format!("/submit?{query}")).body(form);
        request.header("content-type", format!("multipart/form-data; boundary={BOUNDARY}"))
    }

    /// The bytes at a path, or the status that came instead.
    pub fn download(&self, path: &str) -> Result<Vec<u8>, u16> {
        let answer = self.request(Method::GET, path).send().unwrap();
        match answer.status().as_u16() {
            200 => Ok(answer.bytes().unwrap().to_vec()),
            status => Err(status),
        }
    }
}
