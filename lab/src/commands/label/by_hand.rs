//! One label from its moduli and ports, and back.

use dumbnet_ctrl::residue::{self, BigUint, Congruence, Solution, Unsolvable};
use dumbnet_stack::wire::Mac;
use serde_json::json;

use crate::commands::paths::spaced;
use crate::console::units::count;
use crate::console::{self, say};
use crate::error::{Error, Result};

/// Four times the longest route that a hop count allows.
const MAX_MODULI: usize = 1024;
/// Room for the label of that many moduli of 64 bits.
const MAX_DIGITS: usize = 20 * MAX_MODULI;

pub(super) fn encode(moduli: &str, ports: &str, json: bool) -> Result<()> {
    let (moduli, ports) = (numbers("--moduli", moduli, 2)?, numbers("--ports", ports, 0)?);
    if moduli.len() != ports.len() {
        return Err(Error::usage(format!(
            "--moduli has {} but --ports has {}; give one port for each modulus",
            count(moduli.len(), "number"),
            ports.len()
        )));
    }
    let system: Vec<_> =
        moduli.iter().zip(ports).map(|(&modulus, port)| Congruence { modulus, port }).collect();
    let Solution { label, period } = residue::solve(&system).map_err(|why| explain(&system, why))?;
    let [bits, shared_bits] = [moduli.iter().product(), period].map(|bound: BigUint| (bound - 1u8).bits());
    let mut report = json!({"label": label.to_string(), "bits": bits});
    let mut room = count(usize::try_from(bits).unwrap_or(usize::MAX), "bit");
    if shared_bits < bits {
        report["shared_bits"] = json!(shared_bits);
        room += &format!(", or {shared_bits} with shared factors counted once");
    }
    if json {
        return console::json(&report);
    }
    say!("label {label} ({label:#x}), in a field of {room}");
    Ok(())
}

pub(super) fn decode(moduli: &str, label: &str, json: bool) -> Result<()> {
    let (moduli, label) = (numbers("--moduli", moduli, 2)?, number(label.trim())?);
    let port = |&modulus: &u64| (&label % modulus).iter_u64_digits().next().unwrap_or(0);
    let ports: Vec<u64> = moduli.iter().map(port).collect();
    if json {
        return console::json(&json!({"label": label.to_string(), "ports": ports}));
    }
    say!("ports {}", spaced(&ports));
    Ok(())
}

fn explain(system: &[Congruence], why: Unsolvable) -> Error {
    Error::usage(match why {
        Unsolvable::PortTooLarge(index) => {
            let (Congruence { modulus, port }, hop) = (system[index], index + 1);
            format!(
                "port {port} is not below its modulus {modulus} (hop {hop}); give that hop a larger modulus"
            )
        }
        Unsolvable::SharedFactor([a, b], factor) => format!(
            "moduli {} (hop {}) and {} (hop {}) share the factor {factor}, but their ports {} and {} differ; \
             change one modulus",
            system[a].modulus,
            a + 1,
            system[b].modulus,
            b + 1,
            system[a].port,
            system[b].port
        ),
    })
}

fn numbers(flag: &str, list: &str, least: u64) -> Result<Vec<u64>> {
    if list.split(',').count() > MAX_MODULI {
        return Err(Error::usage(format!("{flag} takes at most {MAX_MODULI} numbers")));
    }
    let number = |text: &str| {
        text.trim().parse().ok().filter(|&number| number >= least).ok_or_else(|| {
            Error::usage(format!("{flag}: {text:?} is not a whole number from {least} to {}", u64::MAX))
        })
    };
    list.split(',').map(number).collect()
}

/// RDN's labels show in a capture as MAC addresses.
fn number(text: &str) -> Result<BigUint> {
    if text.len() > MAX_DIGITS {
        return Err(Error::usage(format!("--decode takes at most {MAX_DIGITS} digits")));
    }
    let number = match (text.parse::<Mac>(), text.strip_prefix("0x").or(text.strip_prefix("0X"))) {
        (Ok(mac), _) => Some(BigUint::from_bytes_be(&mac.0)),
        (_, Some(digits)) => BigUint::parse_bytes(digits.as_bytes(), 16),
        _ => BigUint::parse_bytes(text.as_bytes(), 10),
    };
    number.ok_or_else(|| {
        Error::usage(format!("--decode: {text:?} is not a label such as 223, 0xdf or 00:00:00:00:00:df"))
    })
}
