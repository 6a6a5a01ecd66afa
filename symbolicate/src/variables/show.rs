//! A value as text.

use symbols::symbol_file::variables::{Form, Type};

use super::evaluate::narrow;

pub fn value(bits: u128, Type { bytes, form }: &Type) -> String {
    let unsigned = narrow(bits as u64, *bytes, false);
    let decimal = |signed| match signed {
        true => narrow(unsigned, *bytes, true).cast_signed().to_string(),
        false => unsigned.to_string(),
    };
    match form {
        Form::Integer { signed: true } if *bytes > 8 => bits.cast_signed().to_string(),
        Form::Integer { signed: false } if *bytes > 8 => bits.to_string(),
        Form::Integer { signed } => decimal(*signed),
        Form::Pointer => format!("{unsigned:#x}"),
        Form::Bool if unsigned <= 1 => (unsigned == 1).to_string(),
        Form::Bool => decimal(false),
        Form::Float if *bytes == 4 => float(f32::from_bits(unsigned as u32)),
        Form::Float => float(f64::from_bits(unsigned)),
        Form::Character { signed } => match u8::try_from(unsigned) {
            Ok(ascii @ b' '..=b'~') => format!("{ascii} '{}'", char::from(ascii)),
            _ => decimal(*signed),
        },
        Form::Enum { signed, names } => {
            let named =
                names.iter().find(|it| narrow(it.0.cast_unsigned(), *bytes, false) == unsigned);
            named.map_or_else(|| decimal(*signed), |(_, name)| name.clone())
        }
    }
}

/// The shortest text that gives the number back, with an exponent if it is very large or small.
fn float(value: impl std::fmt::Debug) -> String {
    let text = format!("{value:?}");
    text.strip_suffix(".0").map(str::to_owned).unwrap_or(text)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_the_bytes_of_the_type_count() {
        let show = |bits, bytes, form| value(bits, &Type { bytes, form });
        assert_eq!(show(0x1234_ffff_fffe, 4, Form::Integer { signed: true }), "-2");
        assert_eq!(show(0x1234_ffff_fffe, 2, Form::Integer { signed: false }), "65534");
        assert_eq!(show(u128::MAX, 16, Form::Integer { signed: true }), "-1");
        assert_eq!(show(0x7700, 1, Form::Bool), "false");
        assert_eq!(show(0x77, 1, Form::Bool), "119");
        assert_eq!(show(0x1e9, 1, Form::Character { signed: true }), "-23");
        assert_eq!(show(1e300_f64.to_bits().into(), 8, Form::Float), "1e300");
        let state = || Form::Enum { signed: true, names: vec![(-1, "Closed".to_owned())] };
        assert_eq!([0xffff_ffff, 0xffff_fffe].map(|bits| show(bits, 4, state())), ["Closed", "-2"]);
    }
}
