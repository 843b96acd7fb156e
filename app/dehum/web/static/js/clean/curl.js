/** The curl command that does what the page did. */

/** Quote for a POSIX shell, so that no file name or option can become part of the command. */
function quoted(text) {
  return /^[\w@%+=:,./-]+$/.test(text) ? text : `'${text.replaceAll("'", "'\\''")}'`;
}

/** The key is left to a variable, so that the command is safe to pass on. */
export function curlCommand({ url, names, withKey }) {
  // Within -F, curl reads commas and semicolons in a bare name as its own syntax.
  const part = (name) => (/[,;"\\]/.test(name) ? `"${name.replace(/["\\]/g, "\\$&")}"` : name);
  const body =
    names.length === 1
      ? [`--data-binary ${quoted(`@${names[0]}`)}`]
      : names.map((name) => `-F ${quoted(`file=@${part(name)}`)}`);
  const words = [
    "curl --fail-with-body -OJ",
    withKey && '-H "Authorization: Bearer $DEHUM_KEY"',
    ...body,
  ];
  return `${words.filter(Boolean).join(" ")} \\\n  ${quoted(url.href.replaceAll("%2C", ","))}`;
}
