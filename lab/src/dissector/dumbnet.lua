-- Wireshark dissector for DumbNet, printed by `dumbnet dissector`.
-- Load it with `-X lua_script:dumbnet.lua`, or put it in ~/.local/lib/wireshark/plugins/.
-- Licence: MIT OR Apache-2.0.

-- DEFINITIONS

local END, BOUNCE, ALARM, STAMP = 0xFF, 0xFE, 0xFD, 0
local STAMP_LEN = 16
local FIRST_MPLS_LABEL = 16

local dumbnet = Proto("dumbnet", "DumbNet")
local fields = {
  encoding = ProtoField.string("dumbnet.encoding", "Encoding"),
  path = ProtoField.string("dumbnet.path", "Path"),
  tag = ProtoField.uint8("dumbnet.tag", "Tag"),
  hops_left = ProtoField.uint8("dumbnet.hops_left", "Hops left"),
  second_prime = ProtoField.bool("dumbnet.second_prime", "Uses the second prime", 8, nil, 0x80),
  label = ProtoField.string("dumbnet.label", "Label"),
  emergency_label = ProtoField.string("dumbnet.emergency_label", "Emergency label"),
  message = ProtoField.string("dumbnet.message", "Message"),
  signal = ProtoField.string("dumbnet.signal", "Cable signal"),
}
local malformed = ProtoExpert.new("dumbnet.malformed", "Malformed", expert.group.MALFORMED, expert.severity.ERROR)

-- Alarms and RDN keep things in the Ethernet header. Inside a cable's datagram, the frame's header is the last.
local function innermost(name)
  local all = Field.new(name)
  return function() return (select(-1, all())) end
end
local source_address, destination_address = innermost("eth.src"), innermost("eth.dst")

-- Messages: the postcard encoding of the types in SCHEMA.

local LEAVES = { U8 = "uint8", U16 = "uint16", U32 = "uint32", U64 = "uint64", BOOL = "bool" }

-- Gives the kind of a format, and what it holds. Types that only wrap another are seen through.
local function unwrap(format)
  if type(format) == "string" then return format end
  local kind, inner = next(format)
  if kind == "TYPENAME" and SCHEMA[inner].NEWTYPESTRUCT then return unwrap(SCHEMA[inner].NEWTYPESTRUCT) end
  if kind == "NEWTYPE" then return unwrap(inner) end
  return kind, inner
end

-- The Wireshark type of a format that is shown as one value.
local function leaf_type(kind, inner)
  if kind == "TUPLEARRAY" and inner.CONTENT == "U8" then return ({ [4] = "ipv4", [6] = "ether" })[inner.SIZE] or "bytes" end
  if kind == "SEQ" and inner == "U8" or kind == "BYTES" or kind == "STR" then return "bytes" end
  return LEAVES[kind]
end

-- A part of a tuple is called after its type, or else by its place.
local function part_name(format, index)
  return type(format) == "table" and format.TYPENAME and format.TYPENAME:lower() or tostring(index)
end

-- Makes a field such as dumbnet.query.span for every value that a message can hold.
local function register(format, key)
  local kind, inner = unwrap(format)
  local leaf = leaf_type(kind, inner)
  if leaf then
    fields[key] = fields[key] or ProtoField[leaf]("dumbnet." .. key, key:match("[^.]*$"))
  elseif kind == "SEQ" or kind == "OPTION" or kind == "TUPLEARRAY" then
    register(kind == "TUPLEARRAY" and inner.CONTENT or inner, key)
  elseif kind == "TUPLE" or kind == "TUPLESTRUCT" then
    for index, part in ipairs(inner) do register(part, key .. "." .. part_name(part, index)) end
  elseif kind == "STRUCT" or kind == "ENUM" then
    for _, member in pairs(inner) do
      local name, part = next(member)
      register(part, key .. "." .. name:lower())
    end
  end
end

for name, format in pairs(SCHEMA) do
  if not format.NEWTYPESTRUCT then register(format, name:lower()) end
end
dumbnet.fields = fields
dumbnet.experts = { malformed }

local Reader = {}
Reader.__index = Reader

function Reader.new(bytes) return setmetatable({ bytes = bytes, at = 0 }, Reader) end

function Reader:left() return self.bytes:len() - self.at end

function Reader:take(length)
  if length > self:left() then error("the frame ends early", 0) end
  self.at = self.at + length
  return self.bytes(self.at - length, length)
end

function Reader:since(start) return self.bytes(start, self.at - start) end

function Reader:rest() return self:take(self:left()) end

function Reader:varint()
  local value = UInt64(0)
  for shift = 0, 63, 7 do
    local byte = self:take(1):uint()
    value = value + UInt64(byte % 128):lshift(shift)
    if byte < 128 then return value end
  end
  error("a number is too long", 0)
end

function Reader:count()
  local count = self:varint():tonumber()
  if count > self:left() then error("a list is longer than the frame", 0) end
  return count
end

local function read_leaf(reader, tree, kind, inner, key)
  local start = reader.at
  if kind == "U16" or kind == "U32" or kind == "U64" then
    local value = reader:varint()
    tree:add(fields[key], reader:since(start), kind == "U64" and value or value:tonumber())
    return tostring(value)
  end
  local length = LEAVES[kind] and 1 or kind == "TUPLEARRAY" and inner.SIZE or reader:count()
  if length == 0 then return "empty" end
  local range, leaf = reader:take(length), leaf_type(kind, inner)
  tree:add(fields[key], range)
  -- A short list of bytes is a list of ports.
  if leaf == "bytes" then return length > 12 and length .. " bytes" or table.concat({ range:bytes():raw():byte(1, -1) }, "-") end
  if leaf == "bool" then return tostring(range:uint() ~= 0) end
  return tostring(leaf == "ipv4" and range:ipv4() or leaf == "ether" and range:ether() or range:uint())
end

local function shortened(text) return #text > 90 and text:sub(1, 87) .. "..." or text end

-- Adds one value to the tree under `name`, and gives it in a few words.
local function read(reader, tree, format, key, name)
  local kind, inner = unwrap(format)
  if leaf_type(kind, inner) then return read_leaf(reader, tree, kind, inner, key) end
  if kind == "TYPENAME" then return read(reader, tree, SCHEMA[inner], inner:lower(), name) end
  if kind == "OPTION" then return reader:take(1):uint() == 0 and "none" or read(reader, tree, inner, key, name) end
  if kind == "UNIT" or kind == "UNITSTRUCT" then return "" end
  if kind == "ENUM" then
    local variant, part = next(inner[tostring(reader:varint())] or error("unknown kind of " .. key, 0))
    return variant .. " " .. read(reader, tree, part, key .. "." .. variant:lower(), name .. " " .. variant)
  end

  local start, words = reader.at, {}
  local branch = tree:add(reader:since(start), name)
  if kind == "STRUCT" then
    for index, member in ipairs(inner) do
      local field, part = next(member)
      words[index] = field .. "=" .. read(reader, branch, part, key .. "." .. field:lower(), field)
    end
  elseif kind == "TUPLE" or kind == "TUPLESTRUCT" then
    for index, part in ipairs(inner) do
      words[index] = read(reader, branch, part, key .. "." .. part_name(part, index), part_name(part, index))
    end
  elseif kind == "SEQ" or kind == "TUPLEARRAY" then
    for index = 1, kind == "SEQ" and reader:count() or inner.SIZE do
      words[index] = read(reader, branch, kind == "SEQ" and inner or inner.CONTENT, key, tostring(index))
    end
  else
    error("this dissector cannot read a " .. kind, 0)
  end
  local summary = key == "end" and "s" .. table.concat(words, ":"):gsub("%a+=", "") or "(" .. shortened(table.concat(words, " ")) .. ")"
  branch:set_len(reader.at - start)
  branch:append_text(": " .. summary)
  return summary
end

-- Frames.

local function stamp(reader, tree)
  local range = reader:take(STAMP_LEN)
  local place = "s" .. tostring(range(0, 6):uint64()) .. ":" .. range(6, 1):uint()
  local branch = tree:add(range, "Stamp: " .. place)
  branch:add(fields["stamp.switch"], range(0, 6), range(0, 6):uint64())
  branch:add(fields["stamp.ingress"], range(6, 1))
  branch:add(fields["stamp.ports"], range(7, 1))
  branch:add(fields["stamp.speed_kbps"], range(8, 4))
  branch:add(fields["stamp.primes"], range(12, 2))
  branch:add(fields["stamp.primes"], range(14, 2))
  return place
end

-- Dissects what follows the path. Gives an IP packet back, for Wireshark's own dissectors.
local function payload(reader, info, tree)
  local first = reader:left() > 0 and reader.bytes(reader.at, 1):uint() or error("there is no payload", 0)
  local nibble = math.floor(first / 16)
  if nibble == 4 or nibble == 6 then return reader:rest() end
  if nibble ~= 0xD then error("the payload is neither IP nor a message", 0) end
  if first % 16 ~= VERSION then error("this dissector does not know messages of version " .. first % 16, 0) end
  local body = reader:take(reader:take(3)(1, 2):uint())
  local name = next(SCHEMA.Message.ENUM[tostring(Reader.new(body):varint())] or { unknown = true })
  local branch = tree:add(fields.message, body, name)
  local summary = read(Reader.new(body), branch, SCHEMA.Message, "message", "Message")
  if name == "Shim" then return reader:rest() end
  while reader:left() >= STAMP_LEN do summary = summary .. ", stamp " .. stamp(reader, tree) end
  info.cols.info = summary
end

local function alarm(reader, info, tree)
  local switch, body = source_address().range, reader:take(6)
  local branch = tree:add(fields.message, body, "Alarm")
  branch:add(fields["alarm.switch"], switch, switch:uint64())
  branch:add(fields["alarm.hops_left"], body(1, 1))
  branch:add(fields["alarm.port"], body(2, 1))
  branch:add(fields["alarm.up"], body(3, 1))
  branch:add(fields["alarm.changes"], body(4, 2))
  local state = body(3, 1):uint() == 0 and "down" or "up"
  info.cols.info = ("Alarm: s%s:%d is %s"):format(tostring(switch:uint64()), body(2, 1):uint(), state)
end

local TAG_MEANINGS = { [STAMP] = "stamp", [BOUNCE] = "bounce", [END] = "end" }

local function tags(reader, info, tree)
  if reader:left() > 0 and reader.bytes(0, 1):uint() == ALARM then return alarm(reader, info, tree) end
  local names, branch = {}, tree:add(reader.bytes(0, 0), "Tags")
  repeat
    local range = reader:take(1)
    local tag = range:uint()
    branch:add(fields.tag, range):append_text(" (" .. (TAG_MEANINGS[tag] or tag > 250 and "reserved" or "port") .. ")")
    names[#names + 1] = TAG_MEANINGS[tag] or tag
  until tag == END
  branch:set_len(reader.at)
  tree:add(fields.path, reader:since(0), table.concat(names, "-"))
  tree:append_text(", path " .. table.concat(names, "-"))
  return payload(reader, info, tree)
end

-- A big-endian number of any length, in decimal.
local function decimal(range)
  local digits = { 0 }
  for at = 0, range:len() - 1 do
    local carry, place = range(at, 1):uint(), 1
    while carry > 0 or digits[place] do
      carry = (digits[place] or 0) * 256 + carry
      digits[place], carry, place = carry % 10, math.floor(carry / 10), place + 1
    end
  end
  return table.concat(digits):reverse()
end

local function residue(reader, info, tree)
  tree:add(fields.hops_left, reader:take(1))
  local form = reader:take(1)
  tree:add(fields.second_prime, form)
  local label = reader:take(form:uint() % 128)
  tree:add(fields.label, label, decimal(label))
  tree:append_text(", label " .. decimal(label))
  return payload(reader, info, tree)
end

local function rdn(reader, info, tree)
  local primary, emergency = destination_address().range, source_address().range
  tree:add(fields.label, primary, decimal(primary))
  tree:add(fields.emergency_label, emergency, decimal(emergency))
  tree:add(fields.hops_left, reader:take(1))
  tree:append_text(", labels " .. decimal(primary) .. " and " .. decimal(emergency))
  return payload(reader, info, tree)
end

local ENCODINGS = { [0x9800] = { "tags", tags }, [0x9801] = { "residue", residue }, [0x9802] = { "rdn", rdn } }

function dumbnet.dissector(bytes, info, root)
  -- Under MPLS, Wireshark has read the labels itself and calls this for the end marker's.
  local encoding = ENCODINGS[info.match_uint] or { "mpls", payload }
  local tree = root:add(dumbnet, bytes())
  tree:add(fields.encoding, encoding[1]):set_generated()
  info.cols.protocol = "DumbNet"
  local is_whole, result = pcall(encoding[2], Reader.new(bytes()), info, tree)
  if not is_whole then
    tree:add_proto_expert_info(malformed, tostring(result))
    info.cols.info = "Malformed: " .. tostring(result)
  elseif result then
    tree:set_len(bytes:len() - result:len())
    -- Wireshark's IPv4 dissector passes IPv6 on.
    Dissector.get("ip"):call(result:tvb(), info, root)
  end
  return bytes:len()
end

for ethertype in pairs(ENCODINGS) do DissectorTable.get("ethertype"):add(ethertype, dumbnet) end
DissectorTable.get("mpls.label"):add(FIRST_MPLS_LABEL + END, dumbnet)

-- A cable's UDP datagrams, as captured on loopback: choose this with "Decode As".

local cable = Proto("dumbnet_cable", "DumbNet cable")
local SIGNALS = { DNL0 = "carrier lost", DNL1 = "carrier back", DNL2 = "keep-alive" }

function cable.dissector(bytes, info, root)
  local signal = bytes:len() == 4 and SIGNALS[bytes:raw()]
  if not signal then return Dissector.get("eth_withoutfcs"):call(bytes, info, root) end
  root:add(cable, bytes()):add(fields.signal, bytes(), signal)
  info.cols.protocol, info.cols.info = "DumbNet", "Cable: " .. signal
end

DissectorTable.get("udp.port"):add_for_decode_as(cable)
